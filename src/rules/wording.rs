//! Numbers and times in the text of a finding.

/// "1 frame", "2 frames".
pub fn counted(count: impl TryInto<u64>, noun: &str) -> String {
    Counted(count.try_into().unwrap_or(u64::MAX), noun).to_string()
}

/// As `counted`, for a text that is seldom needed.
pub struct Counted<'a>(pub u64, pub &'a str);

impl std::fmt::Display for Counted<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} {}{}", self.0, self.1, if self.0 == 1 { "" } else { "s" })
    }
}

/// "3 s", "0.25 s".
pub fn duration(nanos: crate::capture::time::Nanos) -> String {
    format!("{} s", (nanos as f64 / 1e7).round() / 100.0)
}
