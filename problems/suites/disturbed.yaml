format: 2
name: disturbed
description: Gusts and loads that move the equilibrium, and constants that are not known.
cases:
  - problem: pushed-cubic
    tags: [varying]
    expect: {max_error_percent: 3}
  - problem: pushed-van-der-pol
    tags: [varying]
    expect: {max_error_percent: 3}
  - problem: varying-load
    tags: [varying]
    expect: {max_error_percent: 3}
  - problem: cubic-pair
    tags: [varying]
    expect: {max_error_percent: 10}
  - problem: unknown-stiffness
    tags: [constant]
    expect: {max_error_percent: 15}
  - problem: unknown-sag
    tags: [constant]
    expect: {max_error_percent: 12}
