format: 3
cases:
  - problem: problem.yaml
    margin: {of: clearing}
    expect: {min_margin: 0.7}
  - problem: problem.yaml
    margin: {of: k, to: 3}
