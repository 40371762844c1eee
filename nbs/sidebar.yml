# A page stands where it is first named, so the globs under Internals take the chapters that Theory leaves.
website:
  sidebar:
    contents:
      - index.ipynb
      - section: Tutorials
        contents:
          - tutorials/01_first_analysis.ipynb
          - tutorials/10_does_the_effect_vary.ipynb
          - tutorials/*
      - section: How to
        contents:
          - recipes.ipynb
          - troubleshooting.ipynb
          - methods_specification.ipynb
      - section: Theory
        contents:
          - theory.ipynb
          - library/estimation/10_pseudo_outcomes.ipynb
          - library/estimation/20_cross_fit.ipynb
          - library/estimation/15_excess_risk.ipynb
          - library/estimation/40_targeting.ipynb
          - library/estimation/50_final_stage.ipynb
          - library/summaries/effects/35_individual.ipynb
          - library/summaries/effects/10_averages.ipynb
          - library/summaries/effects/15_scales.ipynb
          - library/estimation/90_several_arms.ipynb
          - library/summaries/heterogeneity/10_sign_flips.ipynb
          - library/summaries/heterogeneity/20_global_test.ipynb
          - library/summaries/heterogeneity/50_held_out_tests.ipynb
          - library/follow_up/visits/20_drop_out.ipynb
          - library/follow_up/survival/20_censoring.ipynb
          - library/follow_up/single/30_shifts.ipynb
          - library/summaries/sensitivity/10_missing_outcomes.ipynb
          - library/follow_up/visits/35_references.ipynb
          - library/summaries/sensitivity/20_hidden_confounding.ipynb
          - library/summaries/effects/60_transport.ipynb
          - library/summaries/checks/30_outside_predictions.ipynb
          - library/summaries/decisions/40_policy.ipynb
          - library/summaries/heterogeneity/60_targeting_curves.ipynb
          - library/summaries/heterogeneity/75_importance.ipynb
      - section: Reproducing the paper
        contents:
          - paper/*
      - section: Evidence
        contents:
          - real_data.ipynb
          - benchmarks*
          - ablation*
          - calibration*
          - decisions*
      - section: Reference
        contents:
          - section: reference.ipynb
            contents: [reference/*]
          - limits.ipynb
          - upgrading.ipynb
          - glossary.ipynb
          - references.ipynb
      - section: Internals
        contents:
          - architecture.ipynb
          - library/00_core.ipynb
          - section: library/data/index.ipynb
            contents: [library/data/*]
          - section: library/simulation/index.ipynb
            contents: [library/simulation/*]
          - section: library/regression/index.ipynb
            contents: [library/regression/*]
          - section: library/estimation/index.ipynb
            contents: [library/estimation/*]
          - section: library/follow_up/index.ipynb
            contents: [library/follow_up/*, library/follow_up/single/*, library/follow_up/visits/*, library/follow_up/survival/*]
          - section: library/summaries/index.ipynb
            contents:
              - library/summaries/*
              - library/summaries/effects/*
              - library/summaries/heterogeneity/*
              - library/summaries/sensitivity/*
              - library/summaries/decisions/*
              - library/summaries/checks/*
          - section: library/estimators/index.ipynb
            contents: [library/estimators/*]
          - section: library/plots/index.ipynb
            contents: [library/plots/*]
          - section: library/report/index.ipynb
            contents: [library/report/*]
          - section: library/files/index.ipynb
            contents: [library/files/*]
          - section: library/reproduction/index.ipynb
            contents: [library/reproduction/*]
          - section: library/command/index.ipynb
            contents: [library/command/*]
