format: 3
name: uncertain
description: Loops with noise, rounding, long delays and several unknown constants.
cases:
  - problem: servo-noise
  - problem: servo-encoder
  - problem: pushed-hold
    set: {require.settles: [-0.075 < x < 0.075]}
  - problem: drone-calm
  - problem: three-reactions
  - problem: drone-gust
  - problem: weak-grid-fault
    margin: {of: clearing}
    expect: {min_margin: 0.0547}
  - problem: late-pendulum
    margin: {of: lag, to: 0.2}
    expect: {min_margin: 0.09}
