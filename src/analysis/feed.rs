//! Feeds a capture to the intake: on one core, or with all that comes before the calls on another.
//!
//! Either way the intake gets the same batches, so the findings are the same.

use super::cores::{receive, step_aside};
use super::decoder::{Contents, Decoder};
use super::intake::Intake;
use super::item::{self, Packed};
use super::options::Options;
use crate::capture::{self, Batch, Container, Endpoint, Error, Frames, Reader, Sink, Summary};
use crate::wire::{Message, Packets};
use std::io::{self, Read};
use std::sync::mpsc::{self, Receiver, Sender};
use std::{mem, thread};

/// Batches between the two threads. They even out stretches that cost one side more than the other.
const IN_FLIGHT: usize = 8;

/// A capture, and the way in which it is to be read.
pub trait Input {
    fn feed(self, options: &Options, intake: &mut Intake<'_, '_>) -> Summary;
}

/// On the caller's thread.
impl<F: Frames> Input for Result<F, Error> {
    fn feed(self, options: &Options, intake: &mut Intake<'_, '_>) -> Summary {
        read(self, options, intake)
    }
}

/// A capture that this function opens on a thread of its own, where it is read, ordered and decoded.
pub struct OnSecondThread<Open>(pub Open);

impl<F: Frames, Open: FnOnce() -> Result<F, Error> + Send> Input for OnSecondThread<Open> {
    fn feed(self, options: &Options, intake: &mut Intake<'_, '_>) -> Summary {
        let ((orders, inbox), (give_back, spent), (answer, answers)) =
            (mpsc::channel(), mpsc::channel(), mpsc::channel());
        let mut remote = Remote { orders, spent, answers, unused: IN_FLIGHT, items: Packed::default(), is_gone: false };
        let step_aside = step_aside();
        let reader = move || {
            step_aside();
            read((self.0)(), options, &mut remote)
        };
        // All ends of the channels are moved in, so that neither thread waits for one that has stopped.
        thread::scope(move |scope| {
            let reader = match thread::Builder::new().spawn_scoped(scope, reader) {
                Ok(reader) => reader,
                Err(error) => return failed(error.into()),
            };
            while let Some(order) = receive(&inbox) {
                // The reader is gone once it has read all.
                match order {
                    Order::Take(mut parcel) => {
                        intake.take(&parcel.batch, parcel.items.items(&parcel.batch), &mut parcel.decoded);
                        give_back.send(parcel).ok();
                    }
                    Order::IsNamed(address) => drop(answer.send(intake.is_named(address))),
                }
                if intake.is_stopped() {
                    break;
                }
            }
            drop((inbox, give_back, answer));
            reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }
}

/// A file that is worth two threads or three, with how many it may have.
pub struct LargeFile<R>(pub R, pub usize);

impl<R: Read + Send + 'static> Input for LargeFile<R> {
    fn feed(self, options: &Options, intake: &mut Intake<'_, '_>) -> Summary {
        let (Self(mut file, threads), mut head) = (self, Vec::new());
        if let Err(error) = file.by_ref().take(4).read_to_end(&mut head) {
            return failed(error.into());
        }
        let (is_compressed, file) = (Container::of(&head).is_none(), io::Cursor::new(head).chain(file));
        // Decompression takes as long as all the rest.
        if is_compressed && threads < 3 {
            return Reader::open_with_thread(file).feed(options, intake);
        }
        let open = || if threads < 3 { Reader::open(file) } else { Reader::open_with_thread(file) };
        OnSecondThread(open).feed(options, intake)
    }
}

fn failed(error: Error) -> Summary {
    Summary { error: Some(error), ..Summary::default() }
}

fn read(frames: Result<impl Frames, Error>, options: &Options, judge: &mut dyn Judge) -> Summary {
    let mut sink = Decoding { decoder: Decoder::new(options), decoded: Contents::default(), judge };
    frames.map_or_else(failed, |frames| {
        let mut summary = capture::read(frames, &mut sink);
        summary.skipped.add_streams(sink.decoder.streams());
        summary
    })
}

/// Decodes each batch on its way to the judge.
struct Decoding<'a> {
    decoder: Decoder<'a>,
    decoded: Contents,
    judge: &'a mut dyn Judge,
}

impl Sink for Decoding<'_> {
    fn is_message(bytes: &[u8]) -> bool {
        Packets::starts_with_message(bytes)
    }

    fn provokes(first: &[u8], second: &[u8]) -> bool {
        Message::first_in(first).zip(Message::first_in(second)).is_some_and(|(first, second)| first.provokes(&second))
    }

    fn take(&mut self, batch: &mut Batch) {
        self.decoder.decode(batch, &mut self.decoded);
        self.judge.take(batch, &mut self.decoded);
    }

    fn is_named(&mut self, address: Endpoint) -> bool {
        self.judge.is_named(address)
    }

    fn has_enough(&self) -> bool {
        self.judge.has_enough()
    }
}

/// The intake, here or on another thread. The methods are those of `Sink`.
trait Judge {
    fn take(&mut self, batch: &mut Batch, decoded: &mut Contents);
    fn is_named(&mut self, address: Endpoint) -> bool;
    fn has_enough(&self) -> bool;
}

impl Judge for Intake<'_, '_> {
    fn take(&mut self, batch: &mut Batch, decoded: &mut Contents) {
        Intake::take(self, batch, item::all(batch), decoded);
    }

    fn is_named(&mut self, address: Endpoint) -> bool {
        Intake::is_named(self, address)
    }

    fn has_enough(&self) -> bool {
        self.is_stopped()
    }
}

#[derive(Default)]
struct Parcel {
    batch: Batch,
    items: Packed,
    decoded: Contents,
}

enum Order {
    Take(Parcel),
    IsNamed(Endpoint),
}

struct Remote {
    orders: Sender<Order>,
    spent: Receiver<Parcel>,
    answers: Receiver<bool>,
    /// Parcels that have yet to be made.
    unused: usize,
    /// For the next parcel.
    items: Packed,
    is_gone: bool,
}

impl Judge for Remote {
    fn take(&mut self, batch: &mut Batch, decoded: &mut Contents) {
        self.items.pack(batch);
        let parcel = Parcel { batch: mem::take(batch), items: mem::take(&mut self.items), decoded: mem::take(decoded) };
        self.is_gone |= self.orders.send(Order::Take(parcel)).is_err();
        // With all parcels waiting, there is time to sleep and to wake up.
        let spent = if self.unused > 0 { self.spent.try_recv().ok() } else { self.spent.recv().ok() };
        match spent {
            Some(parcel) => (*batch, self.items, *decoded) = (parcel.batch, parcel.items, parcel.decoded),
            None => self.unused = self.unused.saturating_sub(1),
        }
    }

    fn is_named(&mut self, address: Endpoint) -> bool {
        self.orders.send(Order::IsNamed(address)).is_ok() && receive(&self.answers) == Some(true)
    }

    fn has_enough(&self) -> bool {
        self.is_gone
    }
}
