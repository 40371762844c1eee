project:
  output-dir: _docs

website:
  title: "mcate_nb"
  description: "Who benefits from a treatment when some outcomes are missing: the mDR-learner and mEP-learner"
