"""Small models with statistics, whose answers can be worked out by hand."""

# The profit is highest at the 40% quantile, where it is 200 - 5 * 20 * phi(z).
NEWSVENDOR = """random demand ~ normal(mean = 100, sd = 20)
var order >= 0
maximize profit: E(5 * min(order, demand)) - 3 * order
"""
NEWSVENDOR_BEST = 161.36575

# The loss is 0, 10 or 20 less twice the cover, and never negative. Its CVaR is that of the last two outcomes.
INSURANCE = """param weight = 1
param limit = 100
random damage ~ discrete(values = [0, 10, 20], probs = [0.8, 0.1, 0.1])
var cover >= 0, <= 10
let cost = cover + max(damage - 2 * cover, 0)
minimize total: E(cost) + weight * CVaR(cost, 0.8)
constraint spread[k in 1..2]: stdev(damage * cover / k) <= limit
constraint plain: E(damage * cover) <= 1000
"""

# Stock is moved or rushed once the demands are known. With 10 at each shop, that costs 60 or 10 or nothing.
SHOPS = """set Shop = {east, west}
random demand[Shop] ~ discrete(values = [0, 15], probs = [0.5, 0.5])
var stock[Shop] >= 0, <= 10
var sent[Shop] >= 0, recourse
var rushed[Shop] >= 0, recourse
minimize cost: sum(stock[s] + E(2 * sent[s] + 6 * rushed[s]) for s in Shop)
constraint covered[s in Shop]: stock[s] - sent[s] + sum(sent[t] for t in Shop if t != s) + rushed[s] >= demand[s]
"""
SHOPS_BEST = 40

# The greatest of three uniform demands exceeds x by 3/4 - x + x^4 / 4 on average.
PEAK = """random demand[1..3] ~ uniform(low = 0, high = 1)
var size >= 0, <= 1
let short = E(max(max(demand[1], demand[2], demand[3]) - size, 0))
minimize cost: size + 2 * short
"""
PEAK_BEST = 1.5 - 0.75 * 0.5 ** (1 / 3)

# Nine outcomes in ten are covered, so the quantile has no formula but a chance constraint.
MISMATCH = """random need ~ discrete(values = [1, 3, 50], probs = [0.45, 0.45, 0.1])
var size >= 0, <= 60
minimize worst: VaR(abs(need - size), 0.85)
"""
