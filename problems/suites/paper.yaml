format: 1
name: paper
description: >-
  Every row of the four tables in Xue, Wang, Zhan, Wang and She, "Synthesizing Robust Domains of
  Attraction for State-Constrained Perturbed Polynomial Systems" (arXiv 1812.10588), and the same
  problems with automatic settings. docs/benchmarks.md says where each threshold comes from.
default_tags: [main, small]
cases:
  - name: cubic-8
    problem: cubic
    tags: [main, published, small]
    set: {degree: 8, multiplier_degrees: [10, 8]}
    published: {error_percent: 13.2, seconds: 1.18}
    expect: {max_error_percent: 13.92, objective: 1.72639}
  - name: cubic-10
    problem: cubic
    tags: [main, published, small]
    set: {degree: 10, multiplier_degrees: [12, 10]}
    published: {error_percent: 4.48, seconds: 1.2}
    expect: {max_error_percent: 5.15, objective: 1.61453}
  - name: cubic-16
    problem: cubic
    tags: [main, published, small]
    set: {degree: 16, multiplier_degrees: [18, 16]}
    published: {error_percent: 3.41, seconds: 1.39}
    expect: {max_error_percent: 4.01, objective: 1.48886}
  - name: cubic-24
    problem: cubic
    tags: [main, published, small]
    set: {degree: 24, multiplier_degrees: [26, 24]}
    published: {error_percent: 2.85, seconds: 1.5}
    expect: {max_error_percent: 3.04, objective: 1.43406}
  - name: van-der-pol-8
    problem: van-der-pol
    tags: [main, published, small]
    set: {degree: 8, multiplier_degrees: [10, 8]}
    published: {error_percent: 7.99, seconds: 0.68}
    expect: {max_error_percent: 10.13, objective: 3.20483}
  - name: van-der-pol-16
    problem: van-der-pol
    tags: [main, published, small]
    set: {degree: 16, multiplier_degrees: [18, 16]}
    published: {error_percent: 3.27, seconds: 8.8}
    expect: {max_error_percent: 5.12, objective: 2.92414}
  - name: chemical-oscillator-4
    problem: chemical-oscillator
    tags: [main, published, small]
    set: {degree: 4, multiplier_degrees: [6, 4]}
    published: {error_percent: 25.02, seconds: 1.4}
    expect: {max_error_percent: 25.77, objective: 2.81159}
  - name: chemical-oscillator-8
    problem: chemical-oscillator
    tags: [main, published, small]
    set: {degree: 8, multiplier_degrees: [10, 8]}
    published: {error_percent: 6.47, seconds: 0.68}
    expect: {max_error_percent: 7.23, objective: 2.1232}
  - name: chemical-oscillator-12
    problem: chemical-oscillator
    tags: [main, published, small]
    set: {degree: 12, multiplier_degrees: [14, 12]}
    published: {error_percent: 1.75, seconds: 1.46}
    expect: {max_error_percent: 2.56, objective: 2.04031}
  - name: perturbed-planar-4
    problem: perturbed-planar
    tags: [main, published, small]
    set: {degree: 4, multiplier_degrees: [6, 4]}
    published: {error_percent: 8.88, seconds: 0.68}
    expect: {max_error_percent: 6.85, objective: 2.08889}
  - name: perturbed-planar-6
    problem: perturbed-planar
    tags: [main, published, small]
    set: {degree: 6, multiplier_degrees: [8, 6]}
    published: {error_percent: 6.94, seconds: 0.82}
    expect: {max_error_percent: 4.83, objective: 1.92602}
  - name: perturbed-planar-10
    problem: perturbed-planar
    tags: [main, published, small]
    set: {degree: 10, multiplier_degrees: [12, 10]}
    published: {error_percent: 4.98, seconds: 3.12}
    expect: {max_error_percent: 2.82, objective: 1.83971}
  - name: seven-state-3
    problem: seven-state
    tags: [main, published, large]
    set: {degree: 3, multiplier_degrees: [4, 2]}
    planes: ["x1,x2", "x1,x7"]
    published: {error_percent: [32.17, 32.35], seconds: 20.15}
    expect: {max_error_percent: [30.97, 35.19]}
  - name: seven-state-4
    problem: seven-state
    tags: [main, published, large]
    set: {degree: 4, multiplier_degrees: [4, 4]}
    planes: ["x1,x2", "x1,x7"]
    published: {error_percent: [16.83, 20.4], seconds: 35.56}
    expect: {max_error_percent: [18.34, 23.45], objective: 4.54783}
  - name: seven-state-5
    problem: seven-state
    tags: [main, published, large]
    set: {degree: 5, multiplier_degrees: [6, 4]}
    planes: ["x1,x2", "x1,x7"]
    published: {error_percent: [10.57, 11.21], seconds: 1257.2}
    expect: {max_error_percent: [9.02, 10.91]}
  - name: cubic-8-delta
    problem: cubic
    tags: [delta, published, small]
    set: {degree: 8, multiplier_degrees: [10, 8], delta: 3}
    published: {error_percent: 2.93}
    expect: {max_error_percent: 5.2}
  - name: cubic-10-delta
    problem: cubic
    tags: [delta, published, small]
    set: {degree: 10, multiplier_degrees: [12, 10], delta: 3}
    published: {error_percent: 2.11}
    expect: {max_error_percent: 2.6}
  - name: cubic-16-delta
    problem: cubic
    tags: [delta, published, small]
    set: {degree: 16, multiplier_degrees: [18, 16], delta: 3}
    published: {error_percent: 1.75}
    expect: {max_error_percent: 2.4}
  - name: cubic-24-delta
    problem: cubic
    tags: [delta, published, small]
    set: {degree: 24, multiplier_degrees: [26, 24], delta: 3}
    published: {error_percent: 1.73}
    expect: {max_error_percent: 1.9}
  - name: van-der-pol-8-delta
    problem: van-der-pol
    tags: [delta, published, small]
    set: {degree: 8, multiplier_degrees: [10, 8], delta: 3}
    published: {error_percent: 4.86}
    expect: {max_error_percent: 7.1}
  - name: van-der-pol-16-delta
    problem: van-der-pol
    tags: [delta, published, small]
    set: {degree: 16, multiplier_degrees: [18, 16], delta: 3}
    published: {error_percent: 0.53}
    expect: {max_error_percent: 1.8}
  - name: chemical-oscillator-4-delta
    problem: chemical-oscillator
    tags: [delta, published, small]
    set: {degree: 4, multiplier_degrees: [6, 4], delta: 3}
    expect: {max_error_percent: 58.4}
  - name: chemical-oscillator-8-delta
    problem: chemical-oscillator
    tags: [delta, published, small]
    set: {degree: 8, multiplier_degrees: [10, 8], delta: 3}
    published: {error_percent: 33.35}
    expect: {max_error_percent: 33.4}
  - name: chemical-oscillator-12-delta
    problem: chemical-oscillator
    tags: [delta, published, small]
    set: {degree: 12, multiplier_degrees: [14, 12], delta: 3}
    published: {error_percent: 13.13}
    expect: {max_error_percent: 13.7}
  - name: perturbed-planar-4-delta
    problem: perturbed-planar
    tags: [delta, published, small]
    set: {degree: 4, multiplier_degrees: [6, 4], delta: 3}
    published: {error_percent: 9.04}
    expect: {max_error_percent: 8.3}
  - name: perturbed-planar-6-delta
    problem: perturbed-planar
    tags: [delta, published, small]
    set: {degree: 6, multiplier_degrees: [8, 6], delta: 3}
    published: {error_percent: 6.88}
    expect: {max_error_percent: 6.2}
  - name: perturbed-planar-10-delta
    problem: perturbed-planar
    tags: [delta, published, small]
    set: {degree: 10, multiplier_degrees: [12, 10], delta: 3}
    published: {error_percent: 5.35}
    expect: {max_error_percent: 4.7}
  - name: seven-state-3-delta
    problem: seven-state
    tags: [delta, published, large]
    set: {degree: 3, multiplier_degrees: [4, 2], delta: 3}
    planes: ["x1,x2", "x1,x7"]
    published: {error_percent: [55.99, 57.56]}
    expect: {max_error_percent: [52.9, 55.2]}
  - name: seven-state-4-delta
    problem: seven-state
    tags: [delta, published, large]
    set: {degree: 4, multiplier_degrees: [4, 4], delta: 3}
    planes: ["x1,x2", "x1,x7"]
    published: {error_percent: [42.51, 48.61]}
    expect: {max_error_percent: [47.4, 55.0]}
  - name: seven-state-5-delta
    problem: seven-state
    tags: [delta, published, large]
    set: {degree: 5, multiplier_degrees: [6, 4], delta: 3}
    planes: ["x1,x2", "x1,x7"]
    published: {error_percent: [38.16, 39.47]}
    expect: {max_error_percent: [36.2, 43.6]}
  - name: cubic-8-alpha
    problem: cubic
    tags: [alpha, published, small]
    set: {degree: 8, multiplier_degrees: [10, 8], alpha: 0.01}
    published: {error_percent: 5.73}
    expect: {max_error_percent: 4.0}
  - name: cubic-10-alpha
    problem: cubic
    tags: [alpha, published, small]
    set: {degree: 10, multiplier_degrees: [12, 10], alpha: 0.01}
    published: {error_percent: 4.06}
    expect: {max_error_percent: 3.3}
  - name: cubic-16-alpha
    problem: cubic
    tags: [alpha, published, small]
    set: {degree: 16, multiplier_degrees: [18, 16], alpha: 0.01}
    published: {error_percent: 3.35}
    expect: {max_error_percent: 3.0}
  - name: cubic-24-alpha
    problem: cubic
    tags: [alpha, published, small]
    set: {degree: 24, multiplier_degrees: [26, 24], alpha: 0.01}
    published: {error_percent: 2.76}
    expect: {max_error_percent: 2.7}
  - name: van-der-pol-8-alpha
    problem: van-der-pol
    tags: [alpha, published, small]
    set: {degree: 8, multiplier_degrees: [10, 8], alpha: 0.1}
    published: {error_percent: 8.04}
    expect: {max_error_percent: 10.3}
  - name: van-der-pol-16-alpha
    problem: van-der-pol
    tags: [alpha, published, small]
    set: {degree: 16, multiplier_degrees: [18, 16], alpha: 0.1}
    published: {error_percent: 3.39}
    expect: {max_error_percent: 5.4}
  - name: chemical-oscillator-4-alpha
    problem: chemical-oscillator
    tags: [alpha, published, small]
    set: {degree: 4, multiplier_degrees: [6, 4], alpha: 0.1}
    published: {error_percent: 21.0}
    expect: {max_error_percent: 21.7}
  - name: chemical-oscillator-8-alpha
    problem: chemical-oscillator
    tags: [alpha, published, small]
    set: {degree: 8, multiplier_degrees: [10, 8], alpha: 0.1}
    published: {error_percent: 5.9}
    expect: {max_error_percent: 6.6}
  - name: chemical-oscillator-12-alpha
    problem: chemical-oscillator
    tags: [alpha, published, small]
    set: {degree: 12, multiplier_degrees: [14, 12], alpha: 0.1}
    published: {error_percent: 1.78}
    expect: {max_error_percent: 2.6}
  - name: perturbed-planar-4-alpha
    problem: perturbed-planar
    tags: [alpha, published, small]
    set: {degree: 4, multiplier_degrees: [6, 4], alpha: 0.1}
    published: {error_percent: 8.13}
    expect: {max_error_percent: 7.4}
  - name: perturbed-planar-6-alpha
    problem: perturbed-planar
    tags: [alpha, published, small]
    set: {degree: 6, multiplier_degrees: [8, 6], alpha: 0.1}
    published: {error_percent: 5.57}
    expect: {max_error_percent: 4.9}
  - name: perturbed-planar-10-alpha
    problem: perturbed-planar
    tags: [alpha, published, small]
    set: {degree: 10, multiplier_degrees: [12, 10], alpha: 0.1}
    published: {error_percent: 3.49}
    expect: {max_error_percent: 2.9}
  - name: seven-state-3-alpha
    problem: seven-state
    tags: [alpha, published, large]
    set: {degree: 3, multiplier_degrees: [4, 2], alpha: 0.1}
    planes: ["x1,x2", "x1,x7"]
    published: {error_percent: [32.63, 32.36]}
    expect: {max_error_percent: [29.2, 31.9]}
  - name: seven-state-4-alpha
    problem: seven-state
    tags: [alpha, published, large]
    set: {degree: 4, multiplier_degrees: [4, 4], alpha: 0.1}
    planes: ["x1,x2", "x1,x7"]
    published: {error_percent: [16.8, 20.13]}
    expect: {max_error_percent: [17.4, 23.9]}
  - name: seven-state-5-alpha
    problem: seven-state
    tags: [alpha, published, large]
    set: {degree: 5, multiplier_degrees: [6, 4], alpha: 0.1}
    planes: ["x1,x2", "x1,x7"]
    published: {error_percent: [10.1, 10.86]}
    expect: {max_error_percent: [9.1, 11.1]}
  - name: cubic-8-radius
    problem: cubic
    tags: [radius, published, small]
    set: {degree: 8, multiplier_degrees: [10, 8], radius_squared: 1.1}
    published: {error_percent: 14.55}
    expect: {max_error_percent: 12.1}
  - name: cubic-10-radius
    problem: cubic
    tags: [radius, published, small]
    set: {degree: 10, multiplier_degrees: [12, 10], radius_squared: 1.1}
    published: {error_percent: 7.58}
    expect: {max_error_percent: 6.1}
  - name: cubic-16-radius
    problem: cubic
    tags: [radius, published, small]
    set: {degree: 16, multiplier_degrees: [18, 16], radius_squared: 1.1}
    published: {error_percent: 3.75}
    expect: {max_error_percent: 3.1}
  - name: cubic-24-radius
    problem: cubic
    tags: [radius, published, small]
    set: {degree: 24, multiplier_degrees: [26, 24], radius_squared: 1.1}
    published: {error_percent: 2.82}
    expect: {max_error_percent: 2.7}
  - name: van-der-pol-8-radius
    problem: van-der-pol
    tags: [radius, published, small]
    set: {degree: 8, multiplier_degrees: [10, 8], radius_squared: 1.5}
    published: {error_percent: 12.29}
    expect: {max_error_percent: 14.2}
  - name: van-der-pol-16-radius
    problem: van-der-pol
    tags: [radius, published, small]
    set: {degree: 16, multiplier_degrees: [18, 16], radius_squared: 1.5}
    published: {error_percent: 6.1}
    expect: {max_error_percent: 8.2}
  - name: chemical-oscillator-4-radius
    problem: chemical-oscillator
    tags: [radius, published, small]
    set: {degree: 4, multiplier_degrees: [6, 4], radius_squared: 1.5}
    expect: {max_error_percent: 29.3}
  - name: chemical-oscillator-8-radius
    problem: chemical-oscillator
    tags: [radius, published, small]
    set: {degree: 8, multiplier_degrees: [10, 8], radius_squared: 1.5}
    published: {error_percent: 7.28}
    expect: {max_error_percent: 8.1}
  - name: chemical-oscillator-12-radius
    problem: chemical-oscillator
    tags: [radius, published, small]
    set: {degree: 12, multiplier_degrees: [14, 12], radius_squared: 1.5}
    published: {error_percent: 3.95}
    expect: {max_error_percent: 4.6}
  - name: perturbed-planar-4-radius
    problem: perturbed-planar
    tags: [radius, published, small]
    set: {degree: 4, multiplier_degrees: [6, 4], radius_squared: 1.5}
    published: {error_percent: 8.2}
    expect: {max_error_percent: 7.4}
  - name: perturbed-planar-6-radius
    problem: perturbed-planar
    tags: [radius, published, small]
    set: {degree: 6, multiplier_degrees: [8, 6], radius_squared: 1.5}
    published: {error_percent: 5.06}
    expect: {max_error_percent: 4.3}
  - name: perturbed-planar-10-radius
    problem: perturbed-planar
    tags: [radius, published, small]
    set: {degree: 10, multiplier_degrees: [12, 10], radius_squared: 1.5}
    published: {error_percent: 4.46}
    expect: {max_error_percent: 3.7}
  - name: seven-state-3-radius
    problem: seven-state
    tags: [radius, published, large]
    set: {degree: 3, multiplier_degrees: [4, 2], radius_squared: 1.5}
    planes: ["x1,x2", "x1,x7"]
    published: {error_percent: [32.76, 32.79]}
    expect: {max_error_percent: [31.5, 34.9]}
  - name: seven-state-4-radius
    problem: seven-state
    tags: [radius, published, large]
    set: {degree: 4, multiplier_degrees: [4, 4], radius_squared: 1.5}
    planes: ["x1,x2", "x1,x7"]
    published: {error_percent: [18.21, 20.64]}
    expect: {max_error_percent: [25.9, 35.6]}
  - name: seven-state-5-radius
    problem: seven-state
    tags: [radius, published, large]
    set: {degree: 5, multiplier_degrees: [6, 4], radius_squared: 1.5}
    planes: ["x1,x2", "x1,x7"]
    published: {error_percent: [9.77, 9.99]}
    expect: {max_error_percent: [14.9, 16.7]}
  - name: cubic-auto
    problem: cubic
    tags: [auto, small]
    auto: true
    effort: high
    published: {error_percent: 1.73}
    expect: {max_error_percent: 1.0}
  - name: van-der-pol-auto
    problem: van-der-pol
    tags: [auto, small]
    auto: true
    effort: high
    published: {error_percent: 0.53}
    expect: {max_error_percent: 0.5}
  - name: chemical-oscillator-auto
    problem: chemical-oscillator
    tags: [auto, small]
    auto: true
    effort: high
    published: {error_percent: 1.75}
    expect: {max_error_percent: 1.0}
  - name: perturbed-planar-auto
    problem: perturbed-planar
    tags: [auto, small]
    auto: true
    effort: high
    published: {error_percent: 3.49}
    expect: {max_error_percent: 1.0}
  - name: seven-state-auto
    problem: seven-state
    tags: [auto, large]
    auto: true
    effort: high
    planes: ["x1,x2", "x1,x7", all]
    published: {error_percent: [9.77, 9.99, ~]}
    expect: {max_error_percent: [9.77, 9.99, ~]}
