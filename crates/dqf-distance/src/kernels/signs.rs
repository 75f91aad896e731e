//! The kernel of [`SignCodes`](crate::sign_codes::SignCodes), in plain loops that count bits.

use dqf_base::Rows;

use crate::half_width::widen;

/// Bits in each of a query's rounded values. With three, their rounding would rival that of the codes near a vector.
pub(crate) const PLANES: usize = 4;
/// The lengths that a code can have, in words: half a cache line, or a whole one.
pub(crate) const SHORT_CODE: usize = 4;
pub(crate) const LONG_CODE: usize = 8;

/// A projected query. A score is `shift + offset + slope * (ceiling - step * differences)`, where a code's differences
/// from each plane count twice as much as those from the one before.
#[derive(Default)]
pub(crate) struct SignPlanes {
    pub planes: [[u64; LONG_CODE]; PLANES],
    pub shift: f32,
    pub ceiling: f32,
    pub step: f32,
}

/// Estimates the score of each of up to 32 `nodes`. The high half of a code's last word is its slope and its offset.
#[inline(always)]
pub(super) fn score_signs(query: &SignPlanes, codes: &Rows<u64>, nodes: &[u32], out: &mut [f32; 32]) {
    let mut counts = [0; 32];
    let mut terms = [0; 32];
    for ((&node, count), terms) in nodes.iter().zip(&mut counts).zip(&mut terms) {
        let code = codes.row(node);
        *terms = (code[code.len() - 1] >> 32) as u32;
        *count = match code.first_chunk::<LONG_CODE>() {
            Some(long) => differences(query, *long),
            None => differences(query, *code.first_chunk::<SHORT_CODE>().expect("a whole code")),
        };
    }
    for place in 0..32 {
        let slope = widen(terms[place] as u16);
        let offset = widen((terms[place] >> 16) as u16);
        out[place] = query.shift + offset + slope * (query.ceiling - query.step * counts[place] as f32);
    }
}

#[inline(always)]
fn differences<const WORDS: usize>(query: &SignPlanes, mut code: [u64; WORDS]) -> i32 {
    code[WORDS - 1] &= u64::from(u32::MAX);
    // A sum for each word, so that the lanes of a register are added up only once.
    let mut sums = [0_u64; WORDS];
    for plane in query.planes.iter().rev() {
        for word in 0..WORDS {
            sums[word] = 2 * sums[word] + u64::from((code[word] ^ plane[word]).count_ones());
        }
    }
    sums.iter().sum::<u64>() as i32
}
