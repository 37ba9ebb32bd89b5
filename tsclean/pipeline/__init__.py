"""The night: plan, clean shard by shard, validate, publish. `batch` is the same cleaning without a store."""
