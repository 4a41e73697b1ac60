//! What do the rows say of a timer: whose it is, what it repeats, and which messages start and stop it?

use super::{ALL, Event, Kinds, Machine, Row, States, Timer, off_network};
use crate::wire::Kind;

impl Timer {
    /// The machine whose rows start the timer.
    pub fn machine(self) -> &'static Machine {
        let starts = |row: &Row| row.starts.contains(&self) || row.ensures.contains(&self);
        ALL.into_iter().find(|machine| machine.rows.iter().any(starts)).expect("a row starts every timer")
    }

    fn expiries(self) -> impl Iterator<Item = &'static Row> {
        self.machine().procedures(States::MAX, Event::Expire(self))
    }

    /// The message that the timer's expiry sends, if the expiry also restarts the timer.
    pub fn repeated_message(self) -> Option<Kind> {
        self.expiries().find(|row| row.starts.contains(&self))?.sends.first().copied()
    }

    /// The messages on one leg that show a row which stops the timer. A message that the timer's own expiry sends shows
    /// no such row.
    pub fn stopping_messages(self) -> Kinds {
        let machine = self.machine();
        let shown_by = |row: &'static Row| match row.event {
            // What an off-network device receives is on the leg of its sender.
            Event::Receive(kind) if !machine.is(&off_network::MACHINE) => sent_by(machine, row).with(kind),
            Event::ReleaseStep1 => sent_by(machine, row).with(Kind::Disconnect),
            _ => sent_by(machine, row),
        };
        let stopping =
            machine.rows.iter().filter(|row| row.stops.contains(&self)).map(shown_by).fold(Kinds::NONE, Kinds::or);
        let by_expiry = self.expiries().map(|row| sent_by(machine, row)).fold(Kinds::NONE, Kinds::or);
        Kind::all().filter(|&kind| by_expiry.has(kind)).fold(stopping, Kinds::without)
    }
}

/// The messages that a row, or an entry procedure that follows it, can send.
fn sent_by(machine: &'static Machine, row: &'static Row) -> Kinds {
    let entries = row.then.into_iter().flat_map(|entry| machine.procedures(row.next(row.from), entry));
    entries.map(|entry| sent_by(machine, entry)).fold(Kinds::of(row.sends), Kinds::or)
}

/// The timers that each of the rows starts; none if there is no row.
pub fn started_by_all(rows: &[&'static Row]) -> impl Iterator<Item = Timer> {
    let by_first = rows.first().into_iter().flat_map(|row| row.starts.iter().copied());
    by_first.filter(|timer| rows.iter().all(|row| row.starts.contains(timer)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::machine::{general, participant};
    use Kind::*;

    #[test]
    fn the_rows_give_each_timer_its_machine_and_its_messages() {
        for (timer, ..) in Timer::DEFAULTS {
            let has_expiry = |machine: &&&Machine| machine.rows.iter().any(|row| row.event == Event::Expire(timer));
            assert!(ALL.iter().filter(has_expiry).all(|machine| machine.is(timer.machine())), "{timer:?}");
        }
        assert!(Timer::T101.machine().is(&participant::MACHINE) && Timer::T20.machine().is(&general::MACHINE));
        let repeated = [Timer::T101, Timer::T7, Timer::T205, Timer::T3, Timer::T233].map(Timer::repeated_message);
        assert_eq!(repeated, [Some(Request), Some(Idle), Some(Granted), None, None]);
        assert_eq!(
            Timer::T101.stopping_messages(),
            Kinds::of(&[Granted, Taken, Deny, PositionInfo, Release, Disconnect])
        );
        assert_eq!(Timer::T7.stopping_messages(), Kinds::of(&[Request, Granted, Taken, Disconnect]));
        assert_eq!(Timer::T204.stopping_messages(), Kinds::of(&[Release, Request, Disconnect]));
    }
}
