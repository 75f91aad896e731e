//! Hot objects: the most retrieved vectors, for queries that are new but whose answers are popular.
//!
//! Past queries are clustered into *cells*. Each cell lists the nodes that its queries retrieved, most often first. A
//! query goes down the list of its nearest cell in *stages*, and after each one gets signals from which a model can
//! judge whether the list has held its answers. The listed vectors are kept once, as bytes, so that they stay in cache.

mod build;
mod clusters;
mod scan;
#[cfg(test)]
mod tests;

use bytemuck::{Pod, Zeroable};
use dqf_base::{Buffer, Damage, SectionReader, SectionWriter, ensure};
use dqf_distance::{ByteTable, Metric, Points, RowList};
use rustc_hash::FxHashMap;

pub use build::Solved;
use clusters::Centroids;
pub use scan::{Scan, ScanSpace};

/// How much of a list has been scanned after each stage, for up to ten results. For more, lists are longer.
const STAGE_ENDS: [usize; STAGES] = [48, 96, 176, 304, 512];
const STAGES: usize = 5;
/// The share of a cell's answers that has to stay for it to be of use after removals.
const LEAST_KEPT: f32 = 0.9;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Head {
    first_member: u32,
    members: u32,
    /// The past queries that fell in the cell.
    queries: f32,
    /// The mean and the largest squared distance of those from the centroid.
    spread: f32,
    farthest: f32,
    /// The mean score of their last results, and its deviation.
    usual_score: f32,
    deviation: f32,
    /// The share of their answers that lie further down the list than each stage goes, or that came only once.
    uncovered: [f32; STAGES],
}

impl Head {
    #[inline]
    fn span(&self) -> std::ops::Range<usize> {
        self.first_member as usize..self.first_member as usize + self.members as usize
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Member {
    node: u32,
    /// About how many of the cell's queries retrieved it.
    count: f32,
}

#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
struct Shape {
    /// The factor on the ends of the stages.
    stretch: usize,
    /// The nodes that there were when the lists were made.
    known_nodes: u32,
}

/// The cells of past queries, and their lists.
#[derive(Clone)]
pub struct Cells {
    shape: Shape,
    centroids: Centroids,
    heads: Buffer<Head>,
    members: Buffer<Member>,
    /// The rest follows from the above and the points.
    objects: ByteTable,
    lists: Vec<RowList>,
    /// The mean squared distance of a query from its centroid.
    spread: f32,
}

impl Cells {
    fn assemble(
        points: &Points,
        shape: Shape,
        centroids: Centroids,
        heads: Buffer<Head>,
        members: Buffer<Member>,
    ) -> Self {
        let mut objects = ByteTable::new(centroids.centre(), points.metric() == Metric::Ip);
        let mut rows_of_nodes = FxHashMap::default();
        let mut vector = vec![0.0; points.width()];
        let mut row_of = |member: &Member| {
            *rows_of_nodes.entry(member.node).or_insert_with(|| {
                points.scaled(member.node, &mut vector);
                objects.push(&vector);
                objects.len() as u32 - 1
            })
        };
        let rows: Vec<u32> = members.iter().map(&mut row_of).collect();
        let lists = heads.iter().map(|head| objects.list(&rows[head.span()])).collect();
        let queries: f32 = heads.iter().map(|head| head.queries).sum();
        let spread = heads.iter().map(|head| head.queries / queries * head.spread).sum();
        Self { shape, centroids, heads, members, objects, lists, spread }
    }

    /// The number of different nodes in the lists.
    pub fn objects(&self) -> usize {
        self.objects.len()
    }

    /// The number of past queries that they were made from.
    pub fn queries(&self) -> usize {
        self.heads.iter().map(|head| head.queries).sum::<f32>() as usize
    }

    /// The nodes that there were when the lists were made. They know nothing of later ones.
    #[inline]
    pub fn known_nodes(&self) -> u32 {
        self.shape.known_nodes
    }

    /// The bytes that they take.
    pub fn bytes(&self) -> usize {
        // A member also has its row, offset and scale in a list.
        let lists = self.members.len() * (size_of::<Member>() + 12);
        self.objects.bytes() + lists + size_of_val(&self.heads[..]) + size_of_val(self.centroids.values()) * 5 / 4
    }

    /// These cells over `points`, in which each node has become `node(it)` and those that they know end at `known_nodes`.
    /// None if a cell would lose more than a few of its answers, since its signals would then mislead.
    pub fn renumbered(&self, points: &Points, node: impl Fn(u32) -> Option<u32>, known_nodes: u32) -> Option<Self> {
        let mut heads = self.heads.clone();
        let mut members = Buffer::default();
        for head in heads.iter_mut() {
            let old = &self.members[head.span()];
            let kept: Vec<Member> = old.iter().filter_map(|it| Some(Member { node: node(it.node)?, ..*it })).collect();
            let answers = |members: &[Member]| members.iter().map(|member| member.count).sum::<f32>();
            if kept.is_empty() || answers(&kept) < LEAST_KEPT * answers(old) {
                return None;
            }
            head.first_member = members.len() as u32;
            head.members = kept.len() as u32;
            members.extend_from_slice(&kept);
        }
        Some(Self::assemble(points, Shape { known_nodes, ..self.shape }, self.centroids.clone(), heads, members))
    }

    /// Adds the `cells.*` sections.
    pub fn save<'a>(&'a self, sections: &mut SectionWriter<'a>) {
        sections.json("cells.shape", &self.shape);
        sections.array("cells.centroids", self.centroids.values());
        sections.array("cells.heads", &self.heads);
        sections.array("cells.members", &self.members);
    }

    /// Reads and checks what [`Self::save`] wrote, if it did.
    pub fn open(sections: &SectionReader, points: &Points) -> Result<Option<Self>, Damage> {
        if !sections.has("cells.shape") {
            return Ok(None);
        }
        let shape = sections.json::<Shape>("cells.shape")?;
        let values = sections.array::<f32>("cells.centroids")?;
        let heads = sections.array::<Head>("cells.heads")?;
        let members = sections.array::<Member>("cells.members")?;
        let is_whole = !heads.is_empty() && values.len() == heads.len() * points.width();
        let fits = shape.known_nodes as usize <= points.len() && (1..=points.len()).contains(&shape.stretch);
        ensure(is_whole && fits, "the cells have a wrong shape")?;
        let mut end = 0;
        for head in heads.iter() {
            ensure(head.span().start == end && head.members > 0, "a cell is impossible")?;
            end = head.span().end;
        }
        let in_range = members.iter().all(|member| member.node < shape.known_nodes);
        ensure(end == members.len() && in_range, "a cell's member is out of range")?;
        Ok(Some(Self::assemble(points, shape, Centroids::new(values.to_vec(), points.width()), heads, members)))
    }
}
