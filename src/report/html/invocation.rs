//! What a page says of how it was made.

use serde::Serialize;

/// Flags and paths are quoted for a shell.
#[derive(Serialize)]
pub struct Invocation {
    pub paths: Vec<String>,
    /// Each flag that bears on what the page says, with its value.
    pub flags: Vec<String>,
    /// Whether some of these are filters.
    pub is_filtered: bool,
    pub config: Option<ShownConfig>,
}

#[derive(Serialize)]
pub struct ShownConfig {
    pub path: String,
    /// Its settings as TOML. `None` if it cannot be read a second time, as from a pipe.
    pub lines: Option<Vec<String>>,
    /// Whether it has keys for SRTCP, which no page shows.
    pub has_keys: bool,
}
