format: 2
name: typed
description: Models as their fields write them, with totals, free angles, algebraic equations, tables and jumps.
cases:
  - problem: piecewise-lift
    expect: {max_error_percent: 1}
  - problem: sirs
    expect: {max_error_percent: 5}
  - problem: cruise
    expect: {max_error_percent: 5}
  - problem: kinase
    expect: {max_error_percent: 10}
  - problem: load-bus
    expect: {max_error_percent: 10}
  - problem: wind-tunnel
    expect: {max_error_percent: 10}
  - problem: tyres-atan2
    expect: {max_error_percent: 10}
  - problem: furuta
    expect: {max_error_percent: 14}
  - problem: nine-bus-absolute
    expect: {min_volume: 1.1e-4}
  - problem: cubesat
    expect: {min_volume: 0.00128}
