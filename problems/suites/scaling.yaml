format: 1
name: scaling
description: >-
  How time and memory grow with states and degree, on chains of quadratic systems with no symmetry.
  Run it with --solvers structured.
cases:
  - name: states-2-degree-8
    problem: &chain2
      name: chain-2
      dynamics:
        x1: -x1 + 0.3*x2 + x1^2
        x2: -x2 + 0.3*x1 + x2^2
      constraints: x1^2 + x2^2 < 1
      method: {delta: 1, alpha: 1e-2, radius_squared: 1.01}
    set: {degree: 8}
  - {name: states-2-degree-16, problem: *chain2, set: {degree: 16}}
  - {name: states-2-degree-24, problem: *chain2, set: {degree: 24}}
  - {name: states-2-degree-32, problem: *chain2, set: {degree: 32}}
  - name: states-3-degree-4
    problem: &chain3
      name: chain-3
      dynamics:
        x1: -x1 + 0.3*x2 + x3^2
        x2: -x2 + 0.3*x3 + x1^2
        x3: -x3 + 0.3*x1 + x2^2
      constraints: x1^2 + x2^2 + x3^2 < 1
      method: {delta: 1, alpha: 1e-2, radius_squared: 1.01}
    set: {degree: 4}
  - {name: states-3-degree-8, problem: *chain3, set: {degree: 8}}
  - {name: states-3-degree-12, problem: *chain3, set: {degree: 12}}
  - name: states-4-degree-4
    problem: &chain4
      name: chain-4
      dynamics:
        x1: -x1 + 0.3*x2 + x3^2
        x2: -x2 + 0.3*x3 + x4^2
        x3: -x3 + 0.3*x4 + x1^2
        x4: -x4 + 0.3*x1 + x2^2
      constraints: x1^2 + x2^2 + x3^2 + x4^2 < 1
      method: {delta: 1, alpha: 1e-2, radius_squared: 1.01}
    set: {degree: 4}
  - {name: states-4-degree-6, problem: *chain4, set: {degree: 6}}
  - {name: states-4-degree-8, problem: *chain4, set: {degree: 8}}
  - {name: states-4-degree-10, problem: *chain4, set: {degree: 10}}
  - name: states-6-degree-2
    problem: &chain6
      name: chain-6
      dynamics:
        x1: -x1 + 0.3*x2 + x3^2
        x2: -x2 + 0.3*x3 + x4^2
        x3: -x3 + 0.3*x4 + x5^2
        x4: -x4 + 0.3*x5 + x6^2
        x5: -x5 + 0.3*x6 + x1^2
        x6: -x6 + 0.3*x1 + x2^2
      constraints: x1^2 + x2^2 + x3^2 + x4^2 + x5^2 + x6^2 < 1
      method: {delta: 1, alpha: 1e-2, radius_squared: 1.01}
    set: {degree: 2}
  - {name: states-6-degree-4, problem: *chain6, set: {degree: 4}}
  - {name: states-6-degree-6, problem: *chain6, set: {degree: 6}}
  - name: states-10-degree-2
    problem: &chain10
      name: chain-10
      dynamics:
        x1: -x1 + 0.3*x2 + x3^2
        x2: -x2 + 0.3*x3 + x4^2
        x3: -x3 + 0.3*x4 + x5^2
        x4: -x4 + 0.3*x5 + x6^2
        x5: -x5 + 0.3*x6 + x7^2
        x6: -x6 + 0.3*x7 + x8^2
        x7: -x7 + 0.3*x8 + x9^2
        x8: -x8 + 0.3*x9 + x10^2
        x9: -x9 + 0.3*x10 + x1^2
        x10: -x10 + 0.3*x1 + x2^2
      constraints: x1^2 + x2^2 + x3^2 + x4^2 + x5^2 + x6^2 + x7^2 + x8^2 + x9^2 + x10^2 < 1
      method: {delta: 1, alpha: 1e-2, radius_squared: 1.01}
    set: {degree: 2}
