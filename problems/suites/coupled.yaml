format: 2
name: coupled
description: Strongly coupled, lightly damped or badly scaled models.
cases:
  - problem: fighter
    expect: {min_volume: 400}
  - problem: nine-bus
    expect: {min_volume: 7e-5}
  - problem: two-link-arm
    expect: {min_volume: 0.25}
  - problem: windup
    expect: {min_volume: 2.5e8}
  - problem: dc-link
    expect: {min_volume: 4}
  - problem: light-acrobot
    expect: {min_volume: 1}
  - problem: rotors-19
    expect: {min_radius_percent: 12}
