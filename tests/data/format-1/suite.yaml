format: 1
name: stored
description: Every key of format 1.
default_tags: [first]
cases:
  - name: reaction
    problem: problem.yaml
    set: {method.degree: 6}
    effort: quick
    tags: [first]
    planes: ["x,y", all]
    published: {error_percent: [10, ~], seconds: 2}
    expect: {status: conditional, max_error_percent: 50, min_volume: 0.5, objective: 1.5}
  - problem: cubic
    auto: true
