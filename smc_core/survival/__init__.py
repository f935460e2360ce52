"""Dynamic survival models, and Christoffersen's PF_EM for them.

In period t, a row's linear predictor is x·ξₜ + z·ω + offset. The state αₜ stacks the newest `order`
coefficient vectors, newest first: α₀ ~ N(a_0, Q_0), and ξₜ = F·αₜ₋₁ + N(0, Q).
"""
