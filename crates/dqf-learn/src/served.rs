//! Which part of an index answered a query.

/// How a query was served.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Served {
    /// It had come before. This is its entry among the repeats.
    AsRepeat(u32),
    /// By this anchor.
    ByAnchor(u32),
    /// From the hot objects.
    ByCells,
    /// By a walk of the full graph.
    ByWalk,
}

impl Served {
    /// Whether it took no walk.
    #[inline]
    pub fn is_hit(self) -> bool {
        self != Self::ByWalk
    }
}
