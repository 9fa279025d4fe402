format: 2
name: discrete
description: Maps.
cases:
  - problem: square-map
    tags: [small]
    expect: {max_error_percent: 1}
  - problem: predator-prey
    tags: [small]
    expect: {max_error_percent: 5}
  - problem: stepped-van-der-pol
    tags: [small]
    expect: {max_error_percent: 7}
  - problem: digital-pendulum
    tags: [small]
    expect: {max_error_percent: 10}
  - problem: stepped-power
    tags: [large]
    expect: {min_volume: 145}
