"""Control by magnetorquers: detumbling, dumping momentum, and pointing with too few wheels."""
