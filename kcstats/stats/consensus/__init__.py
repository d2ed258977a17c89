"""The fits behind the reference methods of one point. `kcstats.stats.methods` declares them."""
