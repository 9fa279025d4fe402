format: 2
name: coupled
description: Strongly coupled, lightly damped or badly scaled models.
cases:
  - problem: fighter
    expect: {min_volume: 2000}
  - problem: nine-bus
    expect: {min_volume: 1.25e-4}
  - problem: two-link-arm
    expect: {min_volume: 55}
  - problem: windup
    expect: {min_volume: 1.35e9}
  - problem: dc-link
    expect: {min_volume: 400}
  - problem: light-acrobot
    expect: {min_volume: 520}
  - problem: rotors-19
    expect: {min_radius_percent: 19}
