//! Joined files. Rotated ones are one capture. Those of several capture points give two views, and so two passes: the
//! outer has each leg as the point nearest to its client has seen it, and the inner as the one nearest to its server.
//! Each party is judged by the pass of its own point, so that it owes nothing for what has never reached it.
//!
//! The sinks listen to the outer pass, which is handed the results of the inner one.

mod handover;
mod views;

use super::decoder::Decoder;
use super::event::Sink;
use super::input::PassInput;
use super::pass::Pass;
use super::result::{JoinFacts, PassResult};
use super::vantage::{NearestPoints, Vantage};
use crate::calls::Settings;
use crate::capture::points::{Files, Layout, View, read_views};
use crate::capture::{DatagramSink, Joined, OnSecondThread};
use crate::rules::Policy;
use crate::wants::Wants;
use handover::{InnerResults, InnerSink};
use std::cell::RefCell;
use views::Views;

pub struct JoinedFiles<'a> {
    /// In the order given.
    pub files: Files<'a>,
    /// Rotated files may be read on a second thread. Several points have a thread each in any case.
    pub has_second_thread: bool,
}

impl PassInput for JoinedFiles<'_> {
    fn run(self, settings: &Settings, policy: &Policy, sinks: Vec<&mut dyn Sink>) -> PassResult {
        let files = self.files;
        let layout = Layout::of(files, Decoder::is_message);
        if layout.points.len() > 1 {
            return run_views(layout, files, settings, policy, sinks);
        }
        let joined = || Ok(Joined::new(files.paths, files.open));
        match self.has_second_thread {
            true => OnSecondThread(joined).run(settings, policy, sinks),
            false => joined().run(settings, policy, sinks),
        }
    }
}

fn run_views(
    layout: Layout,
    files: Files<'_>,
    settings: &Settings,
    policy: &Policy,
    sinks: Vec<&mut dyn Sink>,
) -> PassResult {
    let nearest = RefCell::new(NearestPoints::new(&layout));
    let inner_results = InnerResults::default();
    let wants = sinks.iter().map(|sink| sink.wants()).fold(Wants::default(), Wants::or);
    let mut inner_sink = InnerSink { wants, results: &inner_results };
    let outer_sinks = sinks.into_iter().map(|sink| sink as &mut dyn Sink).collect();
    let decoders =
        [(View::Outer, outer_sinks), (View::Inner, vec![&mut inner_sink as &mut dyn Sink])].map(|(view, sinks)| {
            Decoder::new(settings, Pass::new(settings, policy, sinks).with_vantage(Vantage { view, nearest: &nearest }))
        });
    let mut views = Views {
        layout: &layout,
        decoders,
        nearest: &nearest,
        inner_results: &inner_results,
        handover: Default::default(),
        links: Default::default(),
    };
    let summary = read_views(&layout, files, &mut views);
    let (result, links) = views.finish(summary);
    PassResult { join: Some(JoinFacts { layout, links, unrecorded: nearest.into_inner().unrecorded }), ..result }
}
