//! Reads the text files that users hand in: configs, baselines and reports.

use std::io::Read;
use std::path::Path;

/// A text file as editors and shells save it: in UTF-8 or UTF-16, with or without a byte order mark.
pub fn read_text(path: &Path, limit: u64) -> Result<String, String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
        .map_err(|error| error.to_string())?;
    if bytes.len() as u64 > limit {
        return Err(format!("the file is larger than the limit of {} MiB", limit >> 20));
    }
    let unmarked = match bytes[..] {
        [1..=255, 0, ..] => encoding_rs::UTF_16LE,
        [0, 1..=255, ..] => encoding_rs::UTF_16BE,
        _ => encoding_rs::UTF_8,
    };
    let (text, encoding, had_errors) = unmarked.decode(&bytes);
    match text.lines().position(|line| had_errors && line.contains('\u{fffd}')) {
        Some(index) => {
            Err(format!("line {}: the text is not valid {}; save the file as UTF-8", index + 1, encoding.name()))
        }
        None => Ok(text.into_owned()),
    }
}
