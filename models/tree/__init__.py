"""A looped zone as a tree with the same stations and tanks, by the asymptotic method."""
