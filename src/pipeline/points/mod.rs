//! Joined files. Rotated ones are one capture. Those of several capture points give two views, and so two passes: the
//! outer has each leg as the point nearest to its client has seen it, and the inner as the one nearest to its server.
//! Each party is judged by the pass of its own point, so that it owes nothing for what has never reached it.
//!
//! The work has three stages, each of which takes a stretch of time after the other: the merge of the points, the inner
//! pass, and the outer pass. The sinks listen to the outer pass, which is handed the results of the inner one.
//!
//! Each file imports only from those before it.

mod followed;
mod view_pass;

mod inner;

mod handover;

mod outer;

use super::decoder::Decoder;
use super::event::Sink;
use super::input::PassInput;
use super::result::{JoinFacts, PassResult};
use crate::calls::Settings;
use crate::capture::points::{Files, Layout, Stretch, read_views};
use crate::capture::{CaptureSummary, DatagramSink, Joined, NextStage, OnSecondThread, run_stages};
use crate::rules::Policy;
use crate::wants::Wants;
use followed::FloorControl;
use inner::{InnerEnd, InnerPass, InnerResults, InnerSink, JudgedStretch};
use outer::OuterPass;

pub struct JoinedFiles<'a> {
    /// In the order given.
    pub files: Files<'a>,
    /// Rotated files are then read on a second thread. With several points, each stage has a thread.
    pub has_second_thread: bool,
}

impl PassInput for JoinedFiles<'_> {
    fn run(self, settings: &Settings, policy: &Policy, sinks: Vec<&mut dyn Sink>) -> PassResult {
        let files = self.files;
        let layout = Layout::of(files, Decoder::is_message);
        if layout.points.len() > 1 {
            return self.run_views(layout, settings, policy, sinks);
        }
        let joined = || Ok(Joined::new(files.paths, files.open));
        match self.has_second_thread {
            true => OnSecondThread(joined).run(settings, policy, sinks),
            false => joined().run(settings, policy, sinks),
        }
    }
}

impl JoinedFiles<'_> {
    fn run_views(self, layout: Layout, settings: &Settings, policy: &Policy, sinks: Vec<&mut dyn Sink>) -> PassResult {
        let wants = sinks.iter().map(|sink| sink.wants()).fold(Wants::default(), Wants::or);
        let merge = |next: NextStage<'_, Stretch>| read_views::<FloorControl>(&layout, self.files, next);
        let judge_inner_view = |next: NextStage<'_, JudgedStretch>| {
            let results = InnerResults::default();
            let mut sink = InnerSink { wants, results: &results };
            let mut inner = InnerPass::new(&layout, settings, policy, &mut sink);
            let summary = run_stages(self.has_second_thread, merge, |stretch| next(inner.take(stretch)))?;
            Ok((summary, inner.finish()))
        };
        let mut outer = OuterPass::new(&layout, settings, policy, sinks);
        let outcome = run_stages(self.has_second_thread, judge_inner_view, |judged| outer.take(judged)).flatten();
        let (summary, inner_end) =
            outcome.unwrap_or_else(|error| (CaptureSummary::of_failure(error.into()), InnerEnd::default()));
        let (result, counts) = outer.finish(summary, inner_end);
        PassResult { join: Some(JoinFacts { layout, links: counts.links, unrecorded: counts.unrecorded }), ..result }
    }
}
