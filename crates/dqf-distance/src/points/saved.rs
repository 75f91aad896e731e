//! The stored vectors in an index file.

use dqf_base::{Damage, SectionReader, SectionWriter, ensure};

use super::{Encoding, Layout, Points};

impl Points {
    /// Adds the `points.*` sections.
    pub fn save<'a>(&'a self, sections: &mut SectionWriter<'a>) {
        sections.json("points", &self.layout);
        sections.array("points.base", &self.base);
        sections.array("points.floats", &self.floats);
        sections.array("points.bytes", &self.bytes);
        sections.array("points.weights", &self.infos);
    }

    /// Reads and checks what [`Self::save`] wrote.
    pub fn open(sections: &SectionReader) -> Result<Self, Damage> {
        let (layout, base) = (sections.json::<Layout>("points")?, sections.array("points.base")?);
        ensure((1..=base.len()).contains(&layout.dim), "the dimension is impossible")?;
        ensure(layout.scale.is_normal() && layout.scale > 0.0, "the scale is impossible")?;
        let mut points = Self::with_layout(layout, base);
        points.floats = sections.array("points.floats")?;
        points.bytes = sections.array("points.bytes")?;
        points.infos = sections.array("points.weights")?;
        let (used, unused) = match points.encoding() {
            Encoding::Floats => (points.floats.len(), points.bytes.len()),
            _ => (points.bytes.len(), points.floats.len()),
        };
        points.len = used / points.width;
        let infos = if points.layout.has_infos() { points.len } else { 0 };
        let whole = used == points.len * points.width && unused == 0 && points.base.len() == points.width;
        ensure(whole && points.infos.len() == infos, "the vectors' sections differ in length")?;
        let numbers: [&[f32]; 3] = [&points.base, &points.floats, bytemuck::cast_slice(&points.infos)];
        ensure(numbers.iter().all(|values| points.kernels.largest(values).is_finite()), "a vector is not finite")?;
        Ok(points)
    }
}
