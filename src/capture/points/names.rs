//! What the names of files say of which belong together. A tool that rotates files changes only numbers in the name.

use foldhash::HashMap;
use std::path::PathBuf;

/// Fewer files whose names differ only in numbers may well be one of each point.
const LEAST_SERIES: usize = 4;

pub struct FileNames<'a> {
    /// By file: its path, cut where a number begins or ends.
    parts: Vec<Vec<&'a [u8]>>,
    /// By file: the first file whose path differs from its own only in numbers, if enough do.
    series: Vec<Option<usize>>,
}

impl<'a> FileNames<'a> {
    pub fn of(paths: &'a [PathBuf]) -> Self {
        let cut = |path: &'a PathBuf| {
            let octets = path.as_os_str().as_encoded_bytes();
            Vec::from_iter(octets.chunk_by(|one, next| one.is_ascii_digit() == next.is_ascii_digit()))
        };
        let parts = Vec::from_iter(paths.iter().map(cut));
        let mut by_words: HashMap<Vec<&[u8]>, Vec<usize>> = HashMap::default();
        for (file, parts) in parts.iter().enumerate() {
            let words = parts.iter().copied().filter(|part| !part[0].is_ascii_digit());
            by_words.entry(words.collect()).or_default().push(file);
        }
        let mut series = vec![None; paths.len()];
        for files in by_words.values().filter(|files| files.len() >= LEAST_SERIES) {
            files.iter().for_each(|&file| series[file] = Some(files[0]));
        }
        Self { parts, series }
    }

    /// If two files are named like those of one series: how many parts their paths begin with alike. That is more for
    /// `ue2_07` and `ue2_08` than for `ue2_07` and `ue3_08`.
    pub fn likeness(&self, [file, other]: [usize; 2]) -> Option<usize> {
        let alike = self.parts[file].iter().zip(&self.parts[other]).take_while(|(own, its)| own == its);
        self.series[file].filter(|&series| self.series[other] == Some(series)).map(|_| alike.count())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_files_of_one_point_are_more_alike_than_those_of_two() {
        let paths = ["ue2.pcap", "ue2.pcap1", "ue2.pcap10", "ue12.pcap2", "as.pcap", "as.pcap1"].map(PathBuf::from);
        let names = FileNames::of(&paths);
        let likeness = [[0, 1], [1, 2], [1, 3], [1, 5], [4, 5]].map(|files| names.likeness(files));
        assert_eq!(likeness, [Some(3), Some(3), Some(1), None, None]);
    }
}
