//! Everything that decides how a capture is checked.

use super::expectations::Expectations;
use super::steps::Test;
use crate::calls::Settings;
use crate::rules::{Policy, Severity};

/// How to check a capture. The default is that of the command line without flags or config.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    pub(crate) settings: Settings,
    pub(crate) policy: Policy,
    pub(crate) expectations: Expectations,
    pub(crate) test: Test,
    /// A finding of this severity or a higher one fails the check.
    pub(crate) fail_on: Severity,
    /// A capture without floor control can pass, in place of being inconclusive.
    pub(crate) allow_empty: bool,
    /// A capture of which a part went unchecked can pass, in place of being inconclusive.
    pub(crate) allow_partial: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            settings: Settings::default(),
            policy: Policy::default(),
            expectations: Expectations::default(),
            test: Test::default(),
            fail_on: Severity::Error,
            allow_empty: false,
            allow_partial: false,
        }
    }
}
