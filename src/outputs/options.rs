//! Everything that decides how a capture is judged.

use super::expectations::Expectations;
use crate::calls::Settings;
use crate::rules::{Policy, Severity};

/// How to check a capture. The default is that of the command line without flags or config.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    pub(crate) settings: Settings,
    pub(crate) policy: Policy,
    pub(crate) expectations: Expectations,
    pub(crate) fail_on: Severity,
    pub(crate) allow_empty: bool,
    pub(crate) allow_partial: bool,
}

impl Default for Options {
    fn default() -> Self {
        let (settings, policy, expectations) = Default::default();
        Self { settings, policy, expectations, fail_on: Severity::Error, allow_empty: false, allow_partial: false }
    }
}
