//! The stored vectors.
//!
//! A vector has three forms. Users give and get the *original*. Searches compare its *scaled* form with a prepared
//! query: unit length under cosine, and else times a power of two that keeps squares of tiny or huge values in
//! range. Graphs are built on its *position*, always by Euclidean distance. That is the scaled form, except under inner
//! product.

mod encode;
mod filed;
mod halves;
mod on_file;
mod positions;
mod saved;

use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use dqf_base::{BitSet, Buffer, Interrupted, Monitor, Rows, prefetch};
use serde::{Deserialize, Serialize};

pub use encode::{median_row, sampled_median};
pub use filed::{FiledRows, ReadCounts, RecordFormat};
use halves::Half;
use on_file::Filed;

use crate::{Candidate, Kernels, LANES, Metric, SignCodes, Unit, Weights};

/// How vectors are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Encoding {
    /// 32-bit floats, or fewer bits with no loss after [`Points::narrow`].
    Floats,
    /// One byte a value, with no loss: whole numbers from 0 to 255.
    Unsigned,
    /// One byte a value, with no loss: whole numbers from -128 to 127.
    Signed,
    /// One byte a value, rounded on a scale of the vector's own.
    Quantized,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct RowInfo {
    /// Gives the scaled form.
    weights: Weights,
    /// Under cosine, the length of the original. Under inner product, one over the squared distance from the pole.
    extra: f32,
}

/// What all rows share.
#[derive(Clone, Serialize, Deserialize)]
struct Layout {
    dim: usize,
    metric: Metric,
    encoding: Encoding,
    scale: f32,
    /// What the values of any `halves` are.
    #[serde(default)]
    half: Half,
    /// Whether the pole of the positions is the base row, and not the origin.
    #[serde(default)]
    is_centred: bool,
}

/// Vectors of one dimension under one metric, numbered from 0. A clone shares their memory, and takes constant time.
#[derive(Clone)]
pub struct Points {
    kernels: &'static Kernels,
    layout: Layout,
    width: usize,
    /// The row that byte rows are relative to.
    base: Arc<Buffer<f32>>,
    /// The first vectors are bytes or halves, as long as those hold them, and the others floats.
    bytes: Rows<i8>,
    halves: Rows<u16>,
    floats: Rows<f32>,
    /// Empty where every row's would be the same, which saves a cache miss for each score.
    infos: Rows<RowInfo>,
    signs: Option<SignCodes>,
    /// If the first vectors stay in a file, this has them all, and the arrays above are empty.
    filed: Option<Arc<Filed>>,
}

/// One vector as it is stored.
enum Stored<'a> {
    Floats(&'a [f32]),
    Halves(&'a [u16]),
    Bytes(&'a [i8]),
    /// A writer has removed it from the file since these points were opened.
    Erased,
}

impl Points {
    /// The number of vectors.
    #[inline]
    pub fn len(&self) -> usize {
        let in_memory = |points: &Self| points.first_float() as usize + points.floats.len();
        self.filed.as_ref().map_or(in_memory(self), |filed| filed.rows.count() as usize + in_memory(&filed.later))
    }

    /// Whether there are no vectors.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Values in an original vector.
    #[inline]
    pub fn dim(&self) -> usize {
        self.layout.dim
    }

    /// Values in a prepared query, a scaled form or a position: the dimension, padded for the kernels.
    #[inline]
    pub fn width(&self) -> usize {
        self.width
    }

    /// The metric.
    #[inline]
    pub fn metric(&self) -> Metric {
        self.layout.metric
    }

    /// How the vectors are stored.
    #[inline]
    pub fn encoding(&self) -> Encoding {
        self.layout.encoding
    }

    /// The kernels in use.
    #[inline]
    pub fn kernels(&self) -> &'static Kernels {
        self.kernels
    }

    /// Writes `query` as [`Self::score`] takes it, and returns what turns its scores into distances.
    #[inline]
    pub fn prepare(&self, query: &[f32], prepared: &mut [f32]) -> Unit {
        let scale = f64::from(self.layout.scale);
        if self.metric() == Metric::L2 {
            self.kernels.scale(query, self.layout.scale, prepared);
            return Unit { offset: 0.0, factor: 1.0 / (scale * scale) };
        }
        let norm = encode::normalize(self.kernels, query, prepared);
        match self.metric() {
            Metric::Ip => Unit { offset: 1.0, factor: norm / scale },
            _ => Unit { offset: 0.0, factor: 0.5 },
        }
    }

    /// The factor on every prepared query, beside any change to unit length.
    pub fn query_scale(&self) -> f32 {
        if self.metric() == Metric::L2 { self.layout.scale } else { 1.0 }
    }

    /// Writes `node` as a prepared query.
    pub fn as_query(&self, node: u32, prepared: &mut [f32]) {
        self.scaled(node, prepared);
        if self.metric() == Metric::Ip {
            let factor = encode::inverse_square(self.kernels.dot(prepared, prepared, 1.0)).sqrt();
            prepared.iter_mut().for_each(|value| *value *= factor);
        }
    }

    /// The variance of the score of `near` when its query moves in a random direction by a squared distance of `offset`.
    #[inline]
    pub fn score_variance(&self, offset: f32, near: Candidate) -> f32 {
        // Under inner product only the differences between the near vectors count, which their scores do not tell.
        if self.metric() == Metric::Ip { 0.0 } else { 4.0 * offset * near.score() / self.dim() as f32 }
    }

    /// Prepares each of `queries`, one after another.
    pub fn prepare_all(&self, queries: &[f32]) -> Vec<f32> {
        let mut prepared = vec![0.0; queries.len() / self.dim() * self.width];
        for (query, prepared) in queries.chunks(self.dim()).zip(prepared.chunks_mut(self.width)) {
            self.prepare(query, prepared);
        }
        prepared
    }

    #[inline(always)]
    fn shared_info(&self) -> RowInfo {
        RowInfo { weights: Weights { base: self.layout.scale, own: self.layout.scale }, extra: 1.0 }
    }

    #[inline(always)]
    fn info(&self, node: u32) -> RowInfo {
        if self.infos.is_empty() { self.shared_info() } else { self.infos.row(node)[0] }
    }

    #[inline(always)]
    fn first_float(&self) -> u32 {
        (self.bytes.len() + self.halves.len()) as u32
    }

    #[inline(always)]
    fn stored(&self, node: u32) -> Stored<'_> {
        match node.checked_sub(self.first_float()) {
            Some(row) => Stored::Floats(self.floats.row(row)),
            None if self.halves.is_empty() => Stored::Bytes(self.bytes.row(node)),
            None => Stored::Halves(self.halves.row(node)),
        }
    }

    /// What `read` makes of `node`, wherever that is stored.
    #[inline(always)]
    fn with_row<T>(&self, node: u32, read: impl FnOnce(Stored, RowInfo) -> T) -> T {
        match &self.filed {
            None => read(self.stored(node), self.info(node)),
            Some(filed) => filed.with_row(node, read),
        }
    }

    fn raise_erased(&self) -> ! {
        self.filed_rows().expect("only rows in a file are erased").raise_erased()
    }

    #[inline(always)]
    fn l2(&self, from: &[f32], stored: Stored, weights: Weights) -> f32 {
        match stored {
            Stored::Floats(row) => self.kernels.l2(from, row, weights.own),
            Stored::Halves(row) => {
                self.layout.half.sum(row, |part, row| self.kernels.l2(&from[part], row, weights.own))
            }
            Stored::Bytes(row) => self.kernels.l2_bytes(from, &self.base, row, weights),
            Stored::Erased => f32::INFINITY,
        }
    }

    #[inline(always)]
    fn score_stored(&self, query: &[f32], stored: Stored, weights: Weights) -> f32 {
        if self.metric() != Metric::Ip {
            return self.l2(query, stored, weights);
        }
        match stored {
            Stored::Floats(row) => -self.kernels.dot(query, row, weights.own),
            Stored::Halves(row) => {
                -self.layout.half.sum(row, |part, row| self.kernels.dot(&query[part], row, weights.own))
            }
            Stored::Bytes(row) => -self.kernels.dot_bytes(query, &self.base, row, weights),
            Stored::Erased => f32::INFINITY,
        }
    }

    /// How far `node` is from a prepared query. Lower is nearer; under inner product it may be negative.
    /// It is infinite if the node [is erased](Self::is_erased).
    #[inline(always)]
    pub fn score(&self, query: &[f32], node: u32) -> f32 {
        match &self.filed {
            None => self.score_stored(query, self.stored(node), self.info(node).weights),
            Some(filed) => filed.with_row(node, |stored, info| self.score_stored(query, stored, info.weights)),
        }
    }

    /// As [`Self::score`], for the vector that `bytes` and `weights` stand for beside `base`.
    #[inline(always)]
    pub fn score_bytes(&self, query: &[f32], base: &[f32], bytes: &[i8], weights: Weights) -> f32 {
        match self.metric() {
            Metric::Ip => -self.kernels.dot_bytes(query, base, bytes, weights),
            _ => self.kernels.l2_bytes(query, base, bytes, weights),
        }
    }

    /// As [`Self::score`], for any scaled vector.
    #[inline]
    pub fn score_scaled(&self, query: &[f32], scaled: &[f32]) -> f32 {
        match self.metric() {
            Metric::Ip => -self.kernels.dot(query, scaled, 1.0),
            _ => self.kernels.l2(query, scaled, 1.0),
        }
    }

    /// Starts loading `node` into the cache. From a file, it is read together with the next row that is missing.
    #[inline(always)]
    pub fn prefetch(&self, node: u32) {
        if let Some(filed) = &self.filed {
            return filed.want(node);
        }
        match self.stored(node) {
            Stored::Floats(row) => prefetch(row),
            Stored::Halves(row) => prefetch(row),
            Stored::Bytes(row) => prefetch(row),
            Stored::Erased => {}
        }
        if !self.infos.is_empty() {
            prefetch(std::slice::from_ref(&self.infos.row(node)[0].weights.own));
        }
    }

    #[inline]
    fn write(&self, stored: Stored, weights: Weights, out: &mut [f32]) {
        match stored {
            Stored::Floats(row) => self.kernels.scale(row, weights.own, out),
            Stored::Halves(row) => {
                self.layout.half.widen(row, out);
                out.iter_mut().for_each(|value| *value *= weights.own);
            }
            Stored::Bytes(row) => self.kernels.decode(&self.base, row, weights, out),
            Stored::Erased => out.fill(0.0),
        }
    }

    /// Writes the scaled form of `node`.
    #[inline]
    pub fn scaled(&self, node: u32, out: &mut [f32]) {
        self.with_row(node, |stored, info| self.write(stored, info.weights, out));
    }

    /// Writes the original of `node`: to the bit, unless the encoding is [`Encoding::Quantized`].
    pub fn original(&self, node: u32, out: &mut [f32]) {
        self.with_row(node, |stored, info| self.write_original(stored, info, out));
    }

    fn write_original(&self, stored: Stored, info: RowInfo, out: &mut [f32]) {
        let bytes = match stored {
            Stored::Floats(row) => return out.copy_from_slice(&row[..self.dim()]),
            Stored::Halves(row) => return self.layout.half.widen(&row[..self.dim()], out),
            Stored::Bytes(row) => row,
            Stored::Erased => self.raise_erased(),
        };
        let (Weights { base, own }, factor) = match (self.encoding(), self.metric()) {
            (Encoding::Quantized, Metric::Cosine) => (info.weights, info.extra),
            (Encoding::Quantized, _) => (info.weights, 1.0 / self.layout.scale),
            _ => (Weights { base: 1.0, own: 1.0 }, 1.0),
        };
        for ((out, &byte), shared) in out.iter_mut().zip(bytes).zip(self.base.iter()) {
            *out = ((base * shared + own * f32::from(byte)) * factor).clamp(f32::MIN, f32::MAX);
        }
    }

    /// Gives each vector a sign code, also those that are appended later. No vectors get no codes.
    pub fn add_sign_codes(&mut self, seed: u64, monitor: Monitor) -> Result<(), Interrupted> {
        if !self.is_empty() {
            self.signs = Some(SignCodes::new(self, seed, &monitor.stage("coding vectors", self.len()))?);
        }
        Ok(())
    }

    /// Undoes [`Self::add_sign_codes`].
    pub fn remove_sign_codes(&mut self) {
        self.signs = None;
    }

    /// The vectors' sign codes, if they have any.
    #[inline]
    pub fn sign_codes(&self) -> Option<&SignCodes> {
        self.signs.as_ref()
    }

    /// Bytes that one vector takes.
    pub fn row_bytes(&self) -> usize {
        match self.encoding() {
            Encoding::Floats if self.halves.len() > self.floats.len() => 2 * self.width,
            Encoding::Floats => 4 * self.width,
            _ => self.width,
        }
    }

    /// The row that stored bytes are relative to, unless all vectors are floats.
    #[inline]
    pub fn byte_base(&self) -> Option<&[f32]> {
        (self.encoding() != Encoding::Floats || self.is_widened()).then_some(&self.base)
    }

    /// Writes the scaled form of `node` as bytes: the stored ones if there are any, or else rounded beside `base`.
    pub fn to_bytes(&self, node: u32, base: &[f32], scratch: &mut [f32], bytes: &mut [i8]) -> Weights {
        let weights = self.info(node).weights;
        if let Stored::Bytes(row) = self.stored(node) {
            bytes.copy_from_slice(row);
            return weights;
        }
        self.scaled(node, scratch);
        if self.is_widened() {
            // The base is that of whole numbers, which says nothing of this vector.
            return Weights { base: 0.0, own: self.kernels.quantize(scratch, &vec![0.0; self.width], bytes) };
        }
        Weights { base: 1.0, own: self.kernels.quantize(scratch, base, bytes) }
    }

    /// Stores floats in 16 bits from now on, if that holds every value exactly, as it does where they came as f16 or bf16.
    /// Vectors that are appended are stored so too, up to the first that needs more.
    pub fn narrow(&mut self) {
        let values = || self.floats.slices().into_iter().flatten();
        let holds_all = |half: &Half| values().all(|&value| half.narrow(value).is_some());
        let Some(half) = [Half::F16, Half::Bf16].into_iter().find(holds_all).filter(|_| self.first_float() == 0) else {
            return;
        };
        let mut bits = Buffer::zeroed(self.floats.len() * self.width);
        bits.iter_mut().zip(values().filter_map(|&value| half.narrow(value))).for_each(|(bits, narrow)| *bits = narrow);
        (self.layout.half, self.halves, self.floats) = (half, Rows::new(bits, self.width), Rows::empty(self.width));
    }

    /// Whether its rows are of two sizes.
    fn is_mixed(&self) -> bool {
        self.is_widened() || !(self.halves.is_empty() || self.floats.is_empty())
    }

    fn push_floats(&mut self, row: &[f32]) {
        let narrow = || row.iter().map(|&value| self.layout.half.narrow(value)).collect::<Option<Vec<_>>>();
        match (self.floats.is_empty() && !self.halves.is_empty()).then(narrow).flatten() {
            Some(bits) => self.halves.push(&bits),
            None => self.floats.push(row),
        }
    }

    /// Lets points that are stored as whole numbers hold any vector: those that come from now on are stored as floats.
    /// The vectors that are there stay as they are.
    pub fn widen(&mut self) {
        if matches!(self.encoding(), Encoding::Unsigned | Encoding::Signed) {
            self.layout.encoding = Encoding::Floats;
            self.later_mut().layout.encoding = Encoding::Floats;
        }
    }

    /// Whether some vectors are still bytes after [`Self::widen`].
    #[inline]
    pub fn is_widened(&self) -> bool {
        self.encoding() == Encoding::Floats && !self.bytes.is_empty()
    }

    fn with_layout(layout: Layout, base: Arc<Buffer<f32>>) -> Self {
        let width = layout.dim.next_multiple_of(LANES);
        let bytes = Rows::empty(width);
        let floats = Rows::empty(width);
        let infos = Rows::empty(1);
        Self {
            kernels: Kernels::get(),
            layout,
            width,
            base,
            bytes,
            halves: Rows::empty(width),
            floats,
            infos,
            signs: None,
            filed: None,
        }
    }

    /// A contiguous copy of `nodes`, numbered in that order. It takes the same prepared queries.
    pub fn select(&self, nodes: &[u32]) -> Self {
        let mut selected = Self::with_layout(self.layout.clone(), Arc::clone(&self.base));
        selected.signs = self.signs.as_ref().map(|signs| signs.select(nodes));
        if self.is_mixed() || self.filed.is_some() {
            selected.append(self, nodes);
            return selected;
        }
        match self.encoding() {
            Encoding::Floats if !self.halves.is_empty() => selected.halves = self.halves.select(nodes),
            Encoding::Floats => selected.floats = self.floats.select(nodes),
            _ => selected.bytes = self.bytes.select(nodes),
        }
        if self.layout.has_infos() {
            selected.infos = self.infos.select(nodes);
        }
        selected
    }

    /// Appends `nodes` of `other`, which must come from [`Self::select`] or [`Self::encode`] of these points.
    pub fn append(&mut self, other: &Self, nodes: &[u32]) {
        let points = self.later_mut();
        for part in nodes.chunks(other.rows_at_once(nodes)) {
            other.fetch(part);
            part.iter().for_each(|&node| other.with_row(node, |stored, info| points.push(other, stored, info)));
        }
        if let Some(mut signs) = self.signs.take() {
            signs.catch_up(self);
            self.signs = Some(signs);
        }
    }

    fn push(&mut self, other: &Self, stored: Stored, info: RowInfo) {
        match stored {
            Stored::Floats(row) => self.push_floats(row),
            Stored::Bytes(row) if self.encoding() != Encoding::Floats => self.bytes.push(row),
            _ => {
                let mut row = vec![0.0; self.width];
                other.write_original(stored, info, &mut row[..self.dim()]);
                self.push_floats(&row);
            }
        }
        if self.layout.has_infos() {
            self.infos.push(&[info]);
        }
    }

    /// Puts the one vector of `other` in place of `node`. Both are [rounded](Self::rounded) around the same base.
    pub fn replace(&mut self, node: u32, other: &Self) {
        self.bytes.row_mut(node).copy_from_slice(other.bytes.row(0));
        self.infos.row_mut(node).copy_from_slice(other.infos.row(0));
    }

    /// Writes zeros over all that memory holds of `nodes`. They keep their numbers, and their scores stay finite.
    pub fn erase(&mut self, nodes: &BitSet) {
        if let Some(first) = self.filed_rows().map(|rows| rows.count()) {
            return self.later_mut().erase(&nodes.iter().filter_map(|node| node.checked_sub(first)).collect());
        }
        let first_float = self.first_float();
        let narrow = nodes.iter().filter(|&node| node < first_float);
        if self.halves.is_empty() {
            self.bytes.clear(narrow)
        } else {
            self.halves.clear(narrow)
        }
        self.floats.clear(nodes.iter().filter_map(|node| node.checked_sub(first_float)));
        if self.layout.has_infos() {
            self.infos.clear(nodes.iter());
        }
        self.signs.iter_mut().for_each(|signs| signs.erase(nodes.iter()));
    }

    /// As [`Rows::settle`]. Only vectors that were appended in place of another clone's need it.
    pub fn settle(&mut self) -> bool {
        if self.filed.is_some() {
            return !self.is_settled() && self.later_mut().settle();
        }
        let signs = self.signs.as_mut().is_some_and(SignCodes::settle);
        signs | self.bytes.settle() | self.halves.settle() | self.floats.settle() | self.infos.settle()
    }

    /// As [`Rows::is_settled`].
    pub fn is_settled(&self) -> bool {
        if let Some(filed) = &self.filed {
            return filed.later.is_settled();
        }
        let signs = self.signs.as_ref().is_none_or(SignCodes::is_settled);
        signs
            && self.bytes.is_settled()
            && self.halves.is_settled()
            && self.floats.is_settled()
            && self.infos.is_settled()
    }

    /// Renumbers in place, so that vector `i` becomes what vector `order[i]` was.
    pub fn permute(&mut self, order: &[u32]) {
        assert_eq!(order.len(), self.len());
        if self.is_widened() || !self.halves.is_empty() {
            return *self = self.select(order);
        }
        match self.encoding() {
            Encoding::Floats => self.floats.permute(order),
            _ => self.bytes.permute(order),
        }
        if !self.infos.is_empty() {
            self.infos.permute(order);
        }
        self.signs = self.signs.as_ref().map(|signs| signs.select(order));
    }
}
