//! Learning anchors from traffic.

use dqf_base::Buffer;
use dqf_distance::{Candidate, Metric, Points, Sketcher, sampled_median};
use rustc_hash::FxHashMap;

use super::answer::variance;
use super::directory::TABLES;
use super::{Anchors, Head};

/// The results of a query that [`Draft::absorb`] wants.
pub const RESULTS_COMPARED: usize = 10;
/// An anchor is known by this many of its nearest nodes.
const KEY_NODES: usize = 4;
/// A node that very many queries retrieve leads to no more anchors than this, which bounds the search for a like one.
const MOST_ANCHORS_OF_NODE: usize = 24;
/// Two queries are alike if their results' scores differ, in deviation, by less than this share of the last score.
const ALIKE: f32 = 0.14;
/// They must also be nearer each other than this share of that score, or an anchor would take in its neighbours.
const MOST_OFFSET: f32 = 0.6;
/// Inner products are no distances. There queries have unit length, so the squared offset has a fixed limit, and scores
/// vary less for their size.
const MOST_OFFSET_UNDER_IP: f32 = 0.25;
const ALIKE_UNDER_IP: f32 = ALIKE / 3.0;
/// An anchor with enough queries to know its spread takes in none that is more than this many times that away.
const MOST_SPREADS: f32 = 3.0;
const SAMPLES_FOR_SPREAD: u16 = 3;
/// The spread is a running mean over about this many of the latest queries, since the centre moves.
const SPREAD_WINDOW: u16 = 8;
/// An anchor's squared radius, as a multiple of the mean squared distance of its queries.
const RADIUS_PER_SPREAD: f32 = 1.5;
/// A centre averaged from this many queries no longer moves.
const SETTLED: u16 = 64;
/// An anchor whose decayed score falls below this is dropped.
const LEAST_SCORE: f32 = 0.25;
/// Without this share of repeats in the traffic, queries that came once are not kept in case they come again.
const LEAST_REPEATS: f32 = 0.1;
/// What an anchor needs for a long list, and for an exact one.
const LONG: Popularity = Popularity { share: 1e-4, score: 4.0 };
const EXACT: Popularity = Popularity { share: 1e-3, score: 8.0 };
/// A long list can serve this many results.
const LONG_K: usize = 100;
/// Scoring more new nodes than this for an anchor costs more than a search for its members.
const MOST_NEW_SCORED: usize = 2000;
const MOST_ANCHORS: usize = 1 << 20;

/// A share of the traffic, and a score that shows that it is no accident of a short log.
struct Popularity {
    share: f32,
    score: f32,
}

/// How carefully an anchor's members are to be found: the more traffic it has, the more its mistakes would cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Depth {
    /// By an ordinary search, for this many members.
    Ordinary(usize),
    /// By a deep search.
    Deep(usize),
    /// By a scan.
    Exact(usize),
}

impl Depth {
    fn new(level: u16, k: usize) -> Self {
        let short = 2 * k + 20;
        let long = 2 * k.max(LONG_K) + 20;
        [Self::Ordinary(short), Self::Deep(long), Self::Exact(long)][usize::from(level)]
    }

    /// How many members.
    pub fn members(self) -> usize {
        let (Self::Ordinary(members) | Self::Deep(members) | Self::Exact(members)) = self;
        members
    }
}

struct Anchor {
    head: Head,
    centre: Vec<f32>,
    /// Empty when they have to be found.
    members: Vec<Candidate>,
    /// Where the centre was when the members were found, and the samples it had then.
    listed: Option<(Vec<i8>, u16)>,
}

/// Anchors in a form that can change.
pub struct Draft<'a> {
    points: &'a Points,
    sketcher: Sketcher,
    anchors: Vec<Anchor>,
    of_node: FxHashMap<u32, Vec<u32>>,
    /// Traffic seen by this draft, and how much of it was like something seen before.
    traffic: f32,
    repeats: f32,
}

impl<'a> Draft<'a> {
    /// Starts from `old` anchors over the same points, or from none.
    pub fn new(points: &'a Points, old: Option<&Anchors>) -> Self {
        let sketcher = old.map_or_else(|| Sketcher::new(&middle(points)), |old| old.sketcher.clone());
        let mut draft =
            Self { points, sketcher, anchors: Vec::new(), of_node: FxHashMap::default(), traffic: 0.0, repeats: 0.0 };
        let Some(old) = old else { return draft };
        for index in 0..old.len() {
            let head = old.heads[index];
            let members = old.members(index);
            let mut centre = vec![0.0; points.width()];
            old.decode_centre(points, index, &mut centre);
            let listed = Some((old.centre_bytes(index).to_vec(), head.samples));
            draft.push(Anchor { head, centre, members: members.to_vec(), listed }, members);
        }
        draft
    }

    /// Starts from anchors over `former` points, which `points` replace. Their members will be found afresh.
    pub fn carried_over(points: &'a Points, old: &Anchors, former: &Points) -> Self {
        let mut draft = Self::new(points, None);
        let factor = points.query_scale() / former.query_scale();
        for (index, &head) in old.heads.iter().enumerate() {
            let mut centre = vec![0.0; points.width()];
            old.decode_centre(former, index, &mut centre);
            centre.iter_mut().for_each(|value| *value *= factor);
            let head = Head { spread: head.spread * factor * factor, ..head };
            if points.kernels().largest(&centre).is_finite() && head.spread.is_finite() {
                draft.push(Anchor { head, centre, members: Vec::new(), listed: None }, &[]);
            }
        }
        draft
    }

    fn push(&mut self, anchor: Anchor, nearest: &[Candidate]) {
        for node in nearest.iter().take(KEY_NODES) {
            let anchors = self.of_node.entry(node.node()).or_default();
            anchors.truncate(MOST_ANCHORS_OF_NODE - 1);
            anchors.push(self.anchors.len() as u32);
        }
        self.anchors.push(anchor);
    }

    /// Takes removed nodes out of the lists, and lets the nodes from `first_new` on into them.
    /// A list that has become short is found afresh by [`Self::finish`], as are all if the new nodes are many.
    pub fn follow_writes(&mut self, first_new: u32, is_removed: impl Fn(u32) -> bool) {
        let new: Vec<u32> = (first_new..self.points.len() as u32).filter(|&node| !is_removed(node)).collect();
        for Anchor { centre, members, .. } in &mut self.anchors {
            let (len, Some(&edge)) = (members.len(), members.last()) else { continue };
            members.retain(|member| new.len() <= MOST_NEW_SCORED && !is_removed(member.node()));
            for &node in new.iter().filter(|_| new.len() <= MOST_NEW_SCORED) {
                let candidate = Candidate::new(self.points.score(centre, node), node);
                if candidate < edge && members.iter().all(|member| member.node() != node) {
                    members.insert(members.partition_point(|&member| member < candidate), candidate);
                }
            }
            members.truncate(len);
        }
    }

    /// Multiplies every score by `factor`.
    pub fn decay(&mut self, factor: f32) {
        self.anchors.iter_mut().for_each(|anchor| anchor.head.score *= factor);
    }

    /// Counts the queries that each of the old anchors has answered.
    pub fn count_hits(&mut self, hits: &[u32]) {
        for (anchor, &hits) in self.anchors.iter_mut().zip(hits) {
            anchor.head.score += hits as f32;
            self.traffic += hits as f32;
            self.repeats += hits as f32;
        }
    }

    /// The share of this draft's traffic that was like something seen before.
    pub fn repeat_share(&self) -> f32 {
        self.repeats / self.traffic.max(1.0)
    }

    /// Keeps the queries that came once even if few of this draft's were repeats, as when it saw only misses.
    pub fn keeping_single_queries(self) -> Self {
        Self { traffic: 0.0, ..self }
    }

    /// Takes in a prepared query, which stands for `weight` of them, and its nearest nodes.
    pub fn absorb(&mut self, query: &[f32], results: &[Candidate], weight: f32) {
        if results.len() < RESULTS_COMPARED || !results[RESULTS_COMPARED - 1].score().is_finite() {
            return;
        }
        self.traffic += weight;
        let Some((index, offset)) = self.alike(query, &results[..RESULTS_COMPARED]) else {
            // One query is no evidence of how often it comes, however thinly the log was sampled.
            let head = Head { score: 1.0, samples: 1, ..bytemuck::Zeroable::zeroed() };
            self.push(Anchor { head, centre: query.to_vec(), members: Vec::new(), listed: None }, results);
            return;
        };
        self.repeats += weight;
        let Anchor { head, centre, .. } = &mut self.anchors[index];
        head.score += weight;
        head.spread += (offset - head.spread) / f32::from(head.samples.min(SPREAD_WINDOW));
        if head.samples < SETTLED {
            head.samples += 1;
            let share = 1.0 / f32::from(head.samples);
            centre.iter_mut().zip(query).for_each(|(centre, value)| *centre += share * (value - *centre));
        }
    }

    /// The nearest anchor that shares a result with `query` and sees its results much as it does, and its offset.
    fn alike(&self, query: &[f32], results: &[Candidate]) -> Option<(usize, f32)> {
        let last = results[results.len() - 1].score().abs();
        let is_inner_product = self.points.metric() == Metric::Ip;
        let most_offset = if is_inner_product { MOST_OFFSET_UNDER_IP } else { MOST_OFFSET * last };
        let alike = if is_inner_product { ALIKE_UNDER_IP } else { ALIKE };
        let sharing = results[..KEY_NODES].iter().filter_map(|result| self.of_node.get(&result.node()));
        let mut sharing: Vec<u32> = sharing.flatten().copied().collect();
        sharing.sort_unstable();
        sharing.dedup();
        let near = sharing.into_iter().filter_map(|index| {
            let Anchor { head, centre, .. } = &self.anchors[index as usize];
            let offset = self.points.kernels().l2(query, centre, 1.0);
            let usual = head.samples < SAMPLES_FOR_SPREAD || offset <= MOST_SPREADS * head.spread + 1e-3 * most_offset;
            (offset <= most_offset && usual).then_some(Candidate::new(offset, index))
        });
        let nearest = near.min()?;
        let deviation = variance(self.points, &self.anchors[nearest.node() as usize].centre, results).sqrt();
        (deviation <= alike * last).then_some((nearest.node() as usize, nearest.score()))
    }

    /// Keeps the most popular anchors that fit in `budget` bytes, with lists long enough for `k` results.
    /// `search` gives the nearest nodes, in order, of each of some centres.
    pub fn finish<E>(
        mut self,
        k: usize,
        budget: usize,
        mut search: impl FnMut(&[f32], Depth) -> Result<Vec<Vec<Candidate>>, E>,
    ) -> Result<Anchors, E> {
        let points = self.points;
        let width = self.points.width();
        self.select(k, budget);
        let mut bytes = vec![0; width];
        for anchor in self.anchors.iter_mut().filter(|anchor| anchor.members.is_empty()) {
            let base = self.sketcher.centre();
            let kernels = points.kernels();
            anchor.head.weights =
                dqf_distance::Weights { base: 1.0, own: kernels.quantize(&anchor.centre, base, &mut bytes) };
            kernels.decode(base, &bytes, anchor.head.weights, &mut anchor.centre);
            anchor.listed = Some((bytes.clone(), anchor.head.samples));
        }
        for level in 0..3 {
            let unlisted = |anchor: &&mut Anchor| anchor.members.is_empty() && anchor.head.depth == level;
            let mut anchors: Vec<_> = self.anchors.iter_mut().filter(unlisted).collect();
            let centres: Vec<f32> = anchors.iter().flat_map(|anchor| anchor.centre.iter().copied()).collect();
            let lists = search(&centres, Depth::new(level, k))?;
            anchors.iter_mut().zip(lists).for_each(|(anchor, members)| anchor.members = members);
        }

        let mut spreads: Vec<f32> =
            self.anchors.iter().filter(|anchor| anchor.head.samples > 1).map(|anchor| anchor.head.spread).collect();
        spreads.sort_unstable_by(f32::total_cmp);
        let usual_spread = spreads.get(spreads.len() * 3 / 4).copied().unwrap_or(0.0);
        let mut heads = Buffer::default();
        let mut centres = Buffer::default();
        let mut members = Buffer::default();
        for anchor in &self.anchors {
            let Some((bytes, samples)) = &anchor.listed else { continue };
            // An anchor of one query has no spread yet, and its centre is as noisy as a query, so it gets a wide one.
            let spread = if anchor.head.samples > 1 { anchor.head.spread } else { 1.5 * usual_spread };
            // The centre is rounded to bytes, with an error that is uniform in each dimension.
            let rounding = anchor.head.weights.own.powi(2) * points.dim() as f32 / 12.0;
            let first_member = members.len() as u32;
            let count = anchor.members.len() as u32;
            heads.extend_from_slice(&[Head {
                first_member,
                members: count,
                squared_radius: RADIUS_PER_SPREAD * (spread + rounding),
                samples: *samples,
                ..anchor.head
            }]);
            centres.extend_from_slice(bytes);
            members.extend_from_slice(&anchor.members);
        }
        Ok(Anchors::assemble(points, self.sketcher, heads, centres, members))
    }

    /// Drops the anchors that are not worth their space, and clears the members of those that need new ones.
    fn select(&mut self, k: usize, budget: usize) {
        let repeats_are_rare = self.repeats < LEAST_REPEATS * self.traffic;
        let unproven = |anchor: &Anchor| repeats_are_rare && anchor.listed.is_none() && anchor.head.samples == 1;
        self.anchors.retain(|anchor| anchor.head.score >= LEAST_SCORE && !unproven(anchor));
        self.anchors.sort_by(|a, b| b.head.score.total_cmp(&a.head.score));
        let total: f32 = self.anchors.iter().map(|anchor| anchor.head.score).sum();
        // Beside its members an anchor takes a head, a centre, a 20-byte address, and an entry in each table.
        let fixed = size_of::<Head>() + self.points.width() + 20 + 8 * TABLES;
        let mut used = 0_usize;
        let mut kept = 0;
        for Anchor { head, members, listed, .. } in self.anchors.iter_mut().take(MOST_ANCHORS) {
            let earns = |Popularity { share, score }| u16::from(head.score >= score.max(share * total));
            let level = earns(LONG) + earns(EXACT);
            // Half as many queries again have moved the centre enough to outdate its list.
            let moved = listed.as_ref().is_none_or(|&(_, samples)| 2 * head.samples >= 3 * samples);
            let wanted = Depth::new(level, k).members().min(self.points.len() / 2);
            if moved || level > head.depth || members.len() < wanted {
                members.clear();
                head.depth = level;
            }
            used += fixed + size_of::<Candidate>() * members.len().max(wanted);
            if used > budget.min(u32::MAX as usize) {
                break;
            }
            kept += 1;
        }
        self.anchors.truncate(kept);
    }
}

/// A point amid the prepared queries that are to be expected.
fn middle(points: &Points) -> Vec<f32> {
    sampled_median(points.len(), 1024, points.width(), |node, query| points.as_query(node as u32, query))
}
