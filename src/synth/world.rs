//! What one simulated call runs in: its clock, agenda, timers, links and capture point.

use super::fault::{Fault, Form};
use super::habits::Habits;
use super::packet::Packet;
use super::plan::{Plan, Signalling};
use crate::capture::Endpoint;
use crate::capture::time::{MILLI, Nanos, SECOND};
use crate::machine::{Event, Row, Timer};
use std::collections::BTreeMap;

/// A reordered packet is held back by up to this.
const HELD_BACK: Nanos = 40 * MILLI;
/// A call goes on this long after its fault, so that the fault's deadlines pass.
const AFTERMATH: Nanos = 25 * SECOND;

/// How often a server that polls its timers looks at them.
const TICK: Nanos = 20 * MILLI;

/// Whose timer it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Owner {
    Client(usize),
    Towards(usize),
    /// The general machine's timers for one talker.
    Talker(usize),
    General,
    Dual,
    Mbms,
    Session(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    Up,
    Down,
}

/// One end of a link.
#[derive(Clone, Copy, Debug)]
pub struct Port {
    pub floor: Endpoint,
    pub media: u16,
}

#[derive(Clone, Debug)]
pub struct Link {
    /// The lower end and the upper one.
    pub ends: [Port; 2],
    pub delay: Nanos,
    /// How far from the upper end the capture point is, from 0 to 1.
    pub tap: Option<f64>,
    /// The frame of its latest Floor Release.
    pub release_frame: Option<u64>,
    /// By way: when the last packet passed the tap, and arrived.
    latest: [[Nanos; 2]; 2],
}

impl Link {
    pub fn new(ends: [Port; 2], delay: Nanos, tap: Option<f64>) -> Self {
        Self { ends, delay, tap, release_frame: None, latest: [[0; 2]; 2] }
    }
}

/// A packet at the capture point.
#[derive(Clone, Debug)]
pub struct Tapped {
    pub link: usize,
    pub src: Endpoint,
    pub dst: Endpoint,
    pub way: Way,
    pub packet: Packet,
    /// It shows the planted fault.
    pub marked: bool,
}

#[derive(Debug)]
pub enum Happening {
    Tap(Box<Tapped>),
    Arrive(usize, Way, Packet),
    Alarm(Owner, Timer),
    /// A user acts, unless its plans have changed since.
    User(usize, u32),
    /// A user does this, whatever its plans.
    Button(usize, Event),
    /// The server repeats its Floor Idle, if the floor is still free.
    Remind,
    /// The server sends a message again for want of its Ack.
    Resend(usize),
    /// The server has waited for the last RTP after a Release.
    Drained,
    Voice(usize, u32),
    Enter(usize),
    Hang(usize),
}

#[derive(Clone, Copy, Debug, Default)]
struct Running {
    deadline: Option<Nanos>,
    on_agenda: bool,
    count: u32,
}

pub struct World {
    pub plan: Plan,
    pub habits: Habits,
    pub rng: fastrand::Rng,
    pub now: Nanos,
    pub started_at: Nanos,
    /// When users start to hang up.
    pub ends_at: Nanos,
    /// Until then no user starts anything.
    calm_until: Nanos,
    pub links: Vec<Link>,
    pub periods: [Nanos; Timer::COUNT],
    pub limits: [u32; Timer::COUNT],
    agenda: BTreeMap<(Nanos, u64), Happening>,
    scheduled: u64,
    timers: BTreeMap<(Owner, Timer), Running>,
    /// From when the fault may be planted, until it is.
    pub armed_at: Option<Nanos>,
    /// The link whose next captured packet shows the fault.
    marked: Option<usize>,
    /// The link on which the fault was planted, and the frame that shows it.
    pub planted_on: Option<usize>,
    pub fault_frame: Option<u64>,
    /// What was begun may yet turn out to be no violation.
    is_tentative: bool,
}

impl World {
    pub fn new(plan: &Plan, mut rng: fastrand::Rng, now: Nanos, armed: bool) -> Self {
        let mut world = Self {
            plan: plan.clone(),
            habits: Habits::draw(plan, &mut rng),
            rng,
            now,
            started_at: now,
            ends_at: now + plan.duration,
            calm_until: now,
            links: Vec::new(),
            periods: Timer::DEFAULTS.map(|(_, millis, _)| Nanos::from(millis) * MILLI),
            limits: Timer::DEFAULTS.map(|(.., limit)| limit.unwrap_or(u32::MAX)),
            agenda: BTreeMap::new(),
            scheduled: 0,
            timers: BTreeMap::new(),
            armed_at: None,
            marked: None,
            planted_on: None,
            fault_frame: None,
            is_tentative: false,
        };
        world.armed_at = armed.then(|| now + world.between(plan.duration * 2 / 5, plan.duration * 3 / 5));
        if plan.vary {
            world.vary_timers();
        }
        if world.habits.no_idle_repeats {
            world.limits[Timer::T7 as usize] = 1;
        }
        match plan.fault {
            Some(Fault::RevokeIgnored | Fault::MissingRelease | Fault::TalkTimeExceeded) => {
                world.periods[Timer::T2 as usize] = 4 * SECOND
            }
            _ if plan.anywhere => {}
            Some(Fault::UnansweredPositionRequest | Fault::RelayNotForwarded) => {
                (world.periods[Timer::T104 as usize], world.periods[Timer::T2 as usize]) = (60 * SECOND, 60 * SECOND)
            }
            Some(Fault::WrongCause | Fault::WrongAnnouncement | Fault::WrongQueuePosition) => {
                world.periods[Timer::T2 as usize] = 60 * SECOND
            }
            _ => {}
        }
        world
    }

    /// The legal ranges, in milliseconds. Where clause 11 sets no bound, these reach well past the values in use.
    fn vary_timers(&mut self) {
        use Timer::*;
        #[rustfmt::skip]
        let ranges = [
            (T1, 1_000, 6_000), (T3, 0, 5_000), (T7, 300, 5_000), (T8, 300, 2_000), (T11, 1_000, 6_000), (T20, 300, 1_500),
            (T55, 1_000, 4_000), (T56, 1_000, 4_000), (T100, 800, 2_000), (T101, 800, 2_000), (T104, 500, 2_000),
            (T132, 1_000, 6_000), (T15, 5_000, 30_000), (T201, 20, 100), (T203, 2_000, 6_000), (T204, 40, 200), (T205, 40, 200),
            (T206, 2_000, 27_000), (T233, 500, 5_000),
        ];
        for (timer, low, high) in ranges {
            self.periods[timer as usize] = self.between(low * MILLI, high * MILLI);
        }
        for timer in [T2, T12] {
            self.periods[timer as usize] = self.rng.i64(2..=30) * SECOND;
        }
        for (timer, most) in [(T7, 10), (T20, 3), (T100, 3), (T101, 3), (T104, 3)] {
            self.limits[timer as usize] = self.rng.u32(1..=most);
        }
    }

    pub fn between(&mut self, low: Nanos, high: Nanos) -> Nanos {
        self.rng.i64(low..=high.max(low))
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        probability > 0.0 && self.rng.f64() < probability
    }

    pub fn period(&self, timer: Timer) -> Nanos {
        self.periods[timer as usize]
    }

    pub fn after(&mut self, delay: Nanos, happening: Happening) {
        self.scheduled += 1;
        self.agenda.insert((self.now + delay, self.scheduled), happening);
    }

    pub fn next_at(&self) -> Option<Nanos> {
        self.agenda.first_key_value().map(|(&(at, _), _)| at)
    }

    pub fn next(&mut self) -> Option<Happening> {
        let happening;
        ((self.now, _), happening) = self.agenda.pop_first()?;
        Some(happening)
    }

    /// Starts and stops the timers of a row; `owner` says whose each is.
    pub fn run_timers(&mut self, row: &Row, owner: impl Fn(Timer) -> Owner) {
        for &timer in row.stops {
            self.stop(owner(timer), timer);
        }
        // T103 only tells the user that a burst has ended.
        for &timer in row.starts.iter().chain(row.ensures).filter(|&&timer| timer != Timer::T103) {
            let (mut period, now) = (self.period(timer), self.now);
            if self.habits.ticks && !matches!(owner(timer), Owner::Client(_)) {
                period += (-now - period).rem_euclid(TICK);
            }
            let running = self.timers.entry((owner(timer), timer)).or_default();
            if running.deadline.is_none() || row.starts.contains(&timer) {
                running.count = if row.event == Event::Expire(timer) { running.count + 1 } else { 1 };
                running.deadline = Some(now + period);
                if !std::mem::replace(&mut running.on_agenda, true) {
                    self.after(period, Happening::Alarm(owner(timer), timer));
                }
            }
        }
    }

    pub fn time_left(&self, owner: Owner, timer: Timer) -> Option<Nanos> {
        Some(self.timers.get(&(owner, timer))?.deadline? - self.now)
    }

    pub fn stop(&mut self, owner: Owner, timer: Timer) {
        self.timers.entry((owner, timer)).and_modify(|running| running.deadline = None);
    }

    /// The event of an alarm, unless its timer has been stopped or restarted.
    pub fn expiry(&mut self, owner: Owner, timer: Timer) -> Option<Event> {
        let running = self.timers.get_mut(&(owner, timer))?;
        running.on_agenda = running.deadline.is_some_and(|deadline| deadline > self.now);
        if let Some(deadline) = running.deadline.filter(|_| running.on_agenda) {
            self.after(deadline - self.now, Happening::Alarm(owner, timer));
            return None;
        }
        running.deadline.take()?;
        Some(if running.count >= self.limits[timer as usize] { Event::Limit(timer) } else { Event::Expire(timer) })
    }

    /// The fault is waiting to be planted.
    pub fn is_armed(&self) -> bool {
        self.armed_at.is_some_and(|at| self.now >= at)
    }

    /// Whether `fault` is waiting to be planted, and would show on this link.
    pub fn wants(&self, fault: Fault, link: usize) -> bool {
        self.plan.fault == Some(fault) && self.is_armed() && self.links[link].tap.is_some()
    }

    /// Whether to commit `fault` now, where it is possible; `provable` says that a capture could prove it here.
    /// If so, the link's next packet is the one that shows it.
    pub fn plant(&mut self, fault: Fault, link: usize, provable: bool) -> bool {
        let wanted = self.wants(fault, link) && self.now < self.ends_at && (provable || self.plan.anywhere);
        if wanted {
            (self.armed_at, self.marked, self.ends_at) = (None, Some(link), self.ends_at.max(self.now + AFTERMATH));
            (self.planted_on, self.is_tentative) = (Some(link), self.plan.anywhere);
        }
        wanted
    }

    /// As `plant`, for one form of a fault.
    pub fn plant_form(&mut self, form: Form, link: usize, provable: bool) -> bool {
        self.plan.chosen_form() == Some(form) && self.plan.fault.is_some_and(|fault| self.plant(fault, link, provable))
    }

    /// As `plant`, for whichever is wanted of several faults, each with whether it is possible and provable.
    pub fn plant_any(&mut self, link: usize, occasions: &[(Fault, bool, bool)]) -> Option<Fault> {
        let &(fault, possible, provable) = occasions.iter().find(|it| Some(it.0) == self.plan.fault)?;
        ((possible || provable) && self.plant(fault, link, provable)).then_some(fault)
    }

    /// A fault that was planted anywhere may come to nothing: a message that is to go unanswered finds a state that
    /// owes no answer, or a hold that is to last too long is cut short. It is then armed again. Says whether it stands.
    pub fn settle(&mut self, is_violation: bool) -> bool {
        if !std::mem::take(&mut self.is_tentative) || is_violation {
            return true;
        }
        (self.armed_at, self.marked, self.planted_on, self.fault_frame) = (Some(self.now), None, None, None);
        for happening in self.agenda.values_mut() {
            if let Happening::Tap(tapped) = happening {
                tapped.marked = false;
            }
        }
        false
    }

    /// Has no user start anything for a while after a staged fault. Says whether it is staged.
    pub fn stage(&mut self, calm: Nanos) -> bool {
        if self.plan.is_staged() {
            self.calm_until = self.now + calm;
        }
        self.plan.is_staged()
    }

    pub fn is_calm(&self) -> bool {
        self.now < self.calm_until
    }

    /// The fault shows in the Floor Release that has just come over this link.
    pub fn mark_release(&mut self, link: usize) {
        (self.marked, self.fault_frame) = (None, self.links[link].release_frame);
    }

    pub fn mark_next(&mut self, link: usize) {
        self.marked = Some(link);
    }

    pub fn send(&mut self, index: usize, way: Way, packet: impl Into<Packet>) {
        let (packet, plan) = (packet.into(), &self.plan);
        // SIP has its own retransmissions, which are not simulated.
        let is_sip = matches!(packet, Packet::Sip(..));
        let (loss, reorder, capture_loss, jitter) = (plan.loss, plan.reorder, plan.capture_loss, plan.jitter);
        let captured =
            if is_sip { plan.signalling == Signalling::Sip } else { plan.rtp || matches!(packet, Packet::Control(_)) };
        let lost_at = (!is_sip && self.chance(loss)).then(|| self.rng.f64());
        let held = if !is_sip && self.chance(reorder) { self.between(0, HELD_BACK) } else { 0 };
        let (delay, unseen) = (self.links[index].delay + self.between(0, jitter), self.chance(capture_loss));
        let link = &mut self.links[index];
        let share = link.tap.map_or(0.0, |tap| if way == Way::Down { tap } else { 1.0 - tap });
        // Jitter alone keeps the order; a packet that is held back lets later ones pass.
        let latest = &mut link.latest[way as usize];
        latest[0] = latest[0].max(self.now + (delay as f64 * share) as Nanos);
        latest[1] = latest[1].max(latest[0]).max(self.now + delay);
        let (tap_at, arrives_at) = (latest[0] + (held as f64 * share) as Nanos, latest[1] + held);
        if link.tap.is_some() && captured && !unseen && lost_at.is_none_or(|at| at >= share) {
            let [src, dst] = [way as usize, 1 - way as usize].map(|end| match (&packet, link.ends[end]) {
                (Packet::Control(_), port) => port.floor,
                (Packet::Rtp { .. }, port) => port.floor.host.at(port.media),
                (Packet::Sip(..), port) => port.floor.host.at(5060),
            });
            let tapped = Tapped {
                link: index,
                src,
                dst,
                way,
                packet: packet.clone(),
                marked: self.marked.take_if(|link| *link == index).is_some(),
            };
            self.after(tap_at - self.now, Happening::Tap(Box::new(tapped)));
        }
        if lost_at.is_none() {
            self.after(arrives_at - self.now, Happening::Arrive(index, way, packet));
        }
    }
}
