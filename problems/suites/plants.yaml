format: 2
name: plants
description: Closed loops and plants with saturation, functions and mass matrices.
cases:
  - problem: saturated-line
    tags: [small]
    expect: {max_error_percent: 1}
  - problem: inverter
    tags: [small]
    expect: {max_error_percent: 5}
  - problem: reactor
    tags: [small]
    expect: {max_error_percent: 5}
  - problem: path-tracking
    tags: [small]
    expect: {max_error_percent: 5}
  - problem: quadratic-drag
    tags: [small]
    expect: {max_error_percent: 5}
  - problem: toggle-switch
    tags: [small]
    expect: {max_error_percent: 10}
  - problem: torque-limited-pendulum
    tags: [small]
    expect: {max_error_percent: 10}
  - problem: cart-pole
    tags: [large]
    expect: {max_error_percent: 15}
  - problem: cart-pole-limited
    tags: [large]
    expect: {max_error_percent: 22}
  - problem: planar-quadrotor
    tags: [large]
    expect: {max_error_percent: 35}
  - problem: acrobot
    tags: [large]
    expect: {max_error_percent: 33}
