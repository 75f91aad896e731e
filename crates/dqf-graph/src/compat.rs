//! What earlier releases offered, on top of what has replaced it.

use dqf_base::{BitSet, Interrupted};
use dqf_distance::Points;

use crate::{BuildSettings, Editor, Graph, Packing, Patch, SpanningTree};

/// Plans the edges to and from the points that `graph`, which is not empty, does not have yet.
/// `tree` is made to span the graph as patched.
#[deprecated(note = "use `Editor`, which needs no tree and so no pass over the graph")]
pub fn plan_insertion(
    points: &Points,
    graph: &Graph,
    packing: Option<&Packing>,
    tree: &mut SpanningTree,
    settings: &BuildSettings,
) -> Result<Patch, Interrupted> {
    let none_removed = BitSet::default();
    let editor = Editor::new(points, graph, packing, &none_removed, settings);
    let new: Vec<u32> = (graph.len() as u32..points.len() as u32).collect();
    let patch = editor.plan_insertion(&editor.candidates(points, &new))?;
    let mut patched = graph.clone();
    patch.apply(&mut patched);
    *tree = SpanningTree::new(&patched);
    Ok(patch)
}
