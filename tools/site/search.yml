# The page that a search for each term finds first. Without this, a word's many passing mentions outrank its own page.
theory.ipynb: [CATE, conditional average treatment effect]
tutorials/*_does_the_effect_vary.ipynb: [forest plot, subgroup analysis, interaction test]
tutorials/*_estimands.ipynb: [MMRM, intercurrent event, jump to reference]
methods_specification.ipynb: [analysis plan]
