//! Development commands for DQF.

fn main() {}
