//! What a pass can be run on.

use super::decoder::Decoder;
use super::event::Sink;
use super::pass::Pass;
use super::result::PassResult;
use crate::calls::Settings;
use crate::capture::CaptureInput;
use crate::rules::Policy;

pub trait PassInput {
    fn run(self, settings: &Settings, policy: &Policy, sinks: Vec<&mut dyn Sink>) -> PassResult;
}

impl<I: CaptureInput> PassInput for I {
    fn run(self, settings: &Settings, policy: &Policy, sinks: Vec<&mut dyn Sink>) -> PassResult {
        let mut decoder = Decoder::new(settings, Pass::new(settings, policy, sinks));
        let summary = self.read(&mut decoder);
        decoder.finish(summary)
    }
}
