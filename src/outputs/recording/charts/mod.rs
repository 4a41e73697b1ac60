//! Turns an excerpt into a chart for each call, and that of a long call into several parts. A chart has a lifeline for
//! each party, and a row for each message, burst, state and finding.

mod builder;
mod rows;

use super::event::{EventDetail, RecordedEvent};
use super::excerpt::Excerpt;
use crate::machine::{dual, general, mbms, off_network, participant};
use crate::outputs::temp_store::Visit;
use crate::replay::Transition;
use crate::report::chart::Chart;
use builder::ChartBuilder;
use foldhash::HashMap;
use rows::RowMaker;
use std::io;

/// About so many rows of a chart are in memory at a time. More go into its next part.
pub const ROWS_PER_PART: usize = 10_000;

/// The order of the rows at one frame.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum OrderInFrame {
    Packet,
    State,
    Finding,
}

impl Excerpt<'_> {
    /// The charts of these calls, in this order. A call of which the excerpt has no row gets no chart.
    pub fn charts(&self, calls: impl Iterator<Item = u32>, visit: Visit<'_, Chart>) -> io::Result<()> {
        let recording = self.recording;
        let ranks_by_call: HashMap<u32, u32> = calls.zip(0..).collect();
        let sort_key = |event: &RecordedEvent| {
            let rank = *ranks_by_call.get(&recording.entry(event.leg_id).call)?;
            Some((rank, event.stamp.at, event.stamp.frame, self.order_in_frame(event)?))
        };
        let mut row_maker = RowMaker::new(self);
        let mut builder = ChartBuilder::default();
        recording.events().visit_sorted(sort_key, &mut |event| {
            let call = recording.entry(event.leg_id).call;
            // A part ends only before a message or a burst, so that states and findings stay with their cause.
            let may_open_part = matches!(event.detail, EventDetail::Message(_) | EventDetail::Burst { .. });
            if call != builder.call() {
                if builder.has_rows() {
                    visit(builder.take_last_part())?;
                }
                let entries = self.legs_of(call).iter().map(|&leg_id| recording.entry(leg_id));
                builder = ChartBuilder::new(call, entries.filter(|entry| !entry.is_replaced));
            } else if builder.size() >= ROWS_PER_PART && may_open_part {
                visit(builder.take_part())?;
            }
            row_maker.add(&mut builder, &event);
            Ok(())
        })?;
        if builder.has_rows() {
            visit(builder.take_last_part())?;
        }
        Ok(())
    }

    /// `None` for an event that the charts have no use for.
    fn order_in_frame(&self, event: &RecordedEvent) -> Option<OrderInFrame> {
        match event.detail {
            EventDetail::Frame => None,
            EventDetail::Transition { .. } => {
                let is_needed =
                    self.needs_transition(event) && self.recording.transition(event).is_some_and(is_on_lifeline);
                is_needed.then_some(OrderInFrame::State)
            }
            EventDetail::Finding { .. } => self.has_event(event).then_some(OrderInFrame::Finding),
            _ => self.has_event(event).then_some(OrderInFrame::Packet),
        }
    }
}

/// A lifeline shows the state of its party, and not the one that a server keeps towards each participant.
fn is_on_lifeline(transition: Transition) -> bool {
    let machines = [&participant::MACHINE, &off_network::MACHINE, &general::MACHINE, &dual::MACHINE, &mbms::MACHINE];
    machines.iter().any(|machine| machine.name == transition.machine.name)
}
