//! A set of frame numbers that takes one bit for each frame of the capture.

#[derive(Clone, Default)]
pub struct FrameSet {
    words: Vec<u64>,
    len: u64,
}

impl FrameSet {
    pub fn contains(&self, frame: u64) -> bool {
        self.words.get((frame / 64) as usize).is_some_and(|word| word >> (frame % 64) & 1 != 0)
    }

    pub fn len(&self) -> u64 {
        self.len
    }
}

impl Extend<u64> for FrameSet {
    fn extend<I: IntoIterator<Item = u64>>(&mut self, frames: I) {
        for frame in frames {
            let index = (frame / 64) as usize;
            self.words.resize(self.words.len().max(index + 1), 0);
            self.len += u64::from(!self.contains(frame));
            self.words[index] |= 1 << (frame % 64);
        }
    }
}
