format: 1
name: field
description: Models from other tools and from practice, with every setting left automatic.
cases:
  - problem: aircraft-short-period
    tags: [polynomial, small]
    expect: {max_error_percent: 5}
  - problem: box-and-disc
    tags: [polynomial, small]
    expect: {max_error_percent: 5}
  - problem: competing-species
    tags: [polynomial, small]
    expect: {max_error_percent: 5}
  - problem: disc-perturbation
    tags: [polynomial, small]
    expect: {max_error_percent: 5}
  - problem: epidemic
    tags: [polynomial, small]
    expect: {max_error_percent: 5}
  - problem: hahn
    tags: [polynomial, small]
    expect: {max_error_percent: 5}
  - problem: motor-drive
    tags: [polynomial, large]
    expect: {max_error_percent: 17}
  - problem: reaction
    tags: [polynomial, small]
    expect: {max_error_percent: 5}
  - problem: reversed-van-der-pol
    tags: [polynomial, small]
    published: {error_percent: 4.0, seconds: 154} # LyZNet, on an H100
    expect: {max_error_percent: 2}
  - problem: shifted-cubic
    tags: [polynomial, small]
    expect: {max_error_percent: 2}
  - problem: ten-state
    tags: [polynomial, large]
    expect: {max_error_percent: 10}
  - problem: uncertain-gain
    tags: [polynomial, small]
    expect: {max_error_percent: 2}
  - problem: uncertain-van-der-pol
    tags: [polynomial, small]
    expect: {max_error_percent: 15}
  - problem: flat-cubic
    tags: [nonpolynomial, small]
    expect: {max_error_percent: 7}
  - problem: saturating
    tags: [nonpolynomial, small]
    expect: {max_error_percent: 7}
  - problem: star
    tags: [nonpolynomial, small]
    expect: {max_error_percent: 70}
  - problem: swing
    tags: [nonpolynomial, small]
    expect: {max_error_percent: 7}
  - problem: two-machine
    tags: [nonpolynomial, small]
    published: {error_percent: 17.3} # LyZNet's area of 8.22, out of 9.94
    expect: {max_error_percent: 7}
