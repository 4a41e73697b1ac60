//! All metrics of `watch`, and the page that shows them.

use super::families::Families;
use super::health::Health;
use super::press_metrics::PressMetrics;
use crate::calls::Role;
use crate::report::check::Finding;
use crate::rule::Rule;
use crate::rules::{Policy, Severity};
use prometheus::{IntCounter, IntCounterVec, TextEncoder};
use strum::VariantArray;

/// The `role` of a fault of the capture.
const NO_ROLE: &str = "capture";

pub struct Metrics {
    families: Families,
    findings: IntCounterVec,
    pub(super) presses: PressMetrics,
    pub(super) health: Health,
}

impl Metrics {
    /// Groups beyond the first `max_groups` share a label.
    pub fn new(policy: &Policy, max_groups: usize) -> Self {
        let families = Families::default();
        let findings = families.counters("findings_total", "Faults found.", &["rule", "severity", "role"]);
        for &rule in Rule::ALL.iter().filter(|&&rule| rule != Rule::ExpectationFailed) {
            let Some(level) = policy.level(rule) else { continue };
            let is_of_capture = rule.info().clause.is_empty();
            let roles = if is_of_capture { vec![NO_ROLE] } else { Role::VARIANTS.iter().map(|it| it.name()).collect() };
            // A doubt makes a warning of an error, and grave consequences make an error of a warning.
            let may_occur = |&it: &Severity| it == level || !is_of_capture && it.min(level) > Severity::Note;
            for severity in Severity::ALL.into_iter().filter(may_occur) {
                for role in &roles {
                    findings.with_label_values(&[rule.name(), severity.name(), role]);
                }
            }
        }
        Self { findings, presses: PressMetrics::new(&families, max_groups), health: Health::new(&families), families }
    }

    pub(super) fn on_finding(&self, finding: &Finding) {
        let role = finding.role.as_deref().unwrap_or(NO_ROLE);
        self.findings.with_label_values(&[&finding.rule, finding.severity.name(), role]).inc();
    }

    /// The counters of the files that were begun, and of the damaged ones, for whoever opens the files.
    pub fn file_counters(&self) -> [IntCounter; 2] {
        [self.health.files.clone(), self.health.damaged_files.clone()]
    }

    /// A function that gives the present values in Prometheus's text format, on any thread.
    pub fn page(&self) -> impl Fn() -> prometheus::Result<String> + Send + Sync + use<> {
        let Families(registry) = self.families.clone();
        move || TextEncoder.encode_to_string(&registry.gather())
    }
}
