//! The stretch of the original that an extract covers. It has no holes, which would look like messages never sent.

use crate::outputs::Excerpt;
use crate::report::check::Finding;
use std::io;
use std::ops::RangeInclusive;

#[derive(Clone, PartialEq, Eq)]
pub struct Window {
    /// By the original's numbers.
    pub frames: RangeInclusive<u64>,
    /// A time mark stands for the original's first frame, and one for its last, if the window reaches those and the
    /// extract lacks them. Some findings need to know for how long nothing came.
    pub has_time_marks: bool,
}

impl Window {
    const ALL_FRAMES: RangeInclusive<u64> = 0..=u64::MAX;

    pub fn reaches_start(&self) -> bool {
        self.frames.start() == Self::ALL_FRAMES.start()
    }

    pub fn reaches_end(&self) -> bool {
        self.frames.end() == Self::ALL_FRAMES.end()
    }

    pub fn whole() -> Vec<Self> {
        Self::of(Self::ALL_FRAMES)
    }

    /// Without time marks, and then with them where that makes a difference.
    fn of(frames: RangeInclusive<u64>) -> Vec<Self> {
        let plain = Self { frames, has_time_marks: false };
        let marked =
            (plain.reaches_start() || plain.reaches_end()).then(|| Self { has_time_marks: true, ..plain.clone() });
        [plain].into_iter().chain(marked).collect()
    }

    /// Windows around the evidence of a finding, from the narrowest to the whole. The first has `context` messages of
    /// `call` on each side, and each next one twice as many.
    pub fn around(finding: &Finding, call: &Excerpt<'_>, mut context: usize) -> io::Result<Vec<Self>> {
        let first = finding.related_frames.iter().copied().fold(finding.frame, u64::min);
        let last = finding.related_frames.iter().copied().fold(finding.frame, u64::max);
        let mut before = vec![first];
        let mut after = vec![last];
        call.frames(false, &mut |(frame, fragments)| {
            let start = fragments.into_iter().fold(frame, u64::min);
            before.extend((start < first).then_some(start));
            after.extend((frame > last).then_some(frame));
            Ok(())
        })?;
        before.sort_unstable_by(|a, b| b.cmp(a));
        after.sort_unstable();

        let mut windows = Vec::new();
        loop {
            let start = before.get(context).unwrap_or(Self::ALL_FRAMES.start());
            let end = after.get(context).unwrap_or(Self::ALL_FRAMES.end());
            windows.extend(Self::of(*start..=*end));
            if context >= before.len().max(after.len()) {
                return Ok(windows);
            }
            context = (context * 2).max(1);
        }
    }
}
