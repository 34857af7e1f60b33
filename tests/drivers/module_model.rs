//! An Ag1171, by its data sheet. It panics where a real one would suffer, and its hook pin lies
//! wherever a real one may.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use embedded_hal::digital::{ErrorType, InputPin, OutputPin};
use tipring_hal::gpio::{Controller, GpioLine, HookPin, Pins, RingFrequency};
use tipring_hal::sound::Audio;
use tipring_hal::{Drive, LineError, LoopCurrent, SampleRate};

use crate::bench::{drive, serve};
use crate::world::{Cable, FrameWork};

#[derive(Debug, Clone, Copy)]
enum Input {
    Forward,
    RingMode,
    Power,
}

/// Times are in milliseconds.
#[derive(Debug, Default)]
pub struct Module {
    now: u64,
    /// Set where a thread drives the pins, or where the driver sleeps: the clock is then the real one.
    real_clock: Option<(Instant, u64)>,
    pub ring_mode: bool,
    pub reversed: bool,
    pub powered_down: bool,
    pub loses_edges: bool,
    /// For how long RM was high, each time.
    pub bursts: Vec<u64>,
    /// Between the swings of F/R within a burst.
    pub half_periods: Vec<u64>,
    raised_at: u64,
    swung_at: Option<u64>,
    woken_at: Option<u64>,
    /// The loop's last 5 ms, which is how long SHK takes to follow.
    loop_history: VecDeque<bool>,
    closed_while_ringing: u64,
    frames: [Option<Vec<i16>>; 2],
}

impl Module {
    pub fn use_real_clock(&mut self) {
        self.real_clock = Some((Instant::now(), self.now));
    }

    fn since(&self, moment: Option<u64>) -> u64 {
        moment.map_or(u64::MAX, |moment| self.now - moment)
    }

    fn set(&mut self, input: Input, high: bool) {
        self.now =
            self.real_clock.map_or(self.now, |(start, base)| base + start.elapsed().as_millis() as u64);
        let since_swing = self.since(self.swung_at);
        match input {
            Input::Forward if self.reversed == high => {
                assert!(self.ring_mode || since_swing > 50, "F/R swings before RM is high");
                let is_within_burst = self.ring_mode && self.swung_at >= Some(self.raised_at);
                self.half_periods.extend(is_within_burst.then_some(since_swing));
                (self.reversed, self.swung_at) = (!high, Some(self.now));
            }
            Input::RingMode if high != self.ring_mode => {
                if !high {
                    assert!(
                        !self.reversed && since_swing > 10,
                        "RM falls before F/R has been parked for 10 ms"
                    );
                    self.bursts.push(self.now - self.raised_at);
                }
                (self.ring_mode, self.raised_at) = (high, self.now);
            }
            Input::Power if self.powered_down == high => {
                (self.powered_down, self.woken_at) = (!high, Some(self.now))
            }
            _ => {}
        }
    }

    fn tick(&mut self, closed: bool) {
        self.now += 1;
        self.loop_history.push_back(closed);
        self.loop_history.drain(..self.loop_history.len().saturating_sub(5));
        self.closed_while_ringing = if closed && self.ring_mode { self.closed_while_ringing + 1 } else { 0 };
        assert!(self.closed_while_ringing < 500, "RM is still high 500 ms after the answer");
        assert!(!self.ring_mode || self.now - self.raised_at <= 1980, "RM is high for more than 33% of 6 s");
    }

    fn hook(&self) -> bool {
        let (closed, since_swing) = (self.loop_history.front() == Some(&true), self.since(self.swung_at));
        match (self.powered_down, self.ring_mode) {
            (true, _) => false,
            // A bell's capacitor draws a spike at each swing, and an answer shows as pulses.
            (_, true) => since_swing < 3 || (closed && !self.reversed && (5..18).contains(&since_swing)),
            _ => closed ^ (since_swing.min(self.since(self.woken_at)) < 48),
        }
    }
}

#[derive(Debug, Clone, Default)]
pub struct Shared(Arc<Mutex<Module>>);

impl Shared {
    pub fn get(&self) -> MutexGuard<'_, Module> {
        self.0.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
    }

    pub fn pins(&self) -> ModulePins {
        let wire = |input| Wire(self.clone(), input);
        ModulePins { inputs: [Input::Forward, Input::RingMode, Input::Power].map(wire), hook: self.clone() }
    }

    pub fn audio(&self) -> ModuleAudio {
        ModuleAudio(self.clone(), tempfile::tempfile().unwrap())
    }
}

struct Wire(Shared, Input);

pub struct ModulePins {
    inputs: [Wire; 3],
    hook: Shared,
}

impl ErrorType for Wire {
    type Error = Infallible;
}

impl OutputPin for Wire {
    fn set_low(&mut self) -> Result<(), Infallible> {
        self.0.get().set(self.1, false);
        Ok(())
    }

    fn set_high(&mut self) -> Result<(), Infallible> {
        self.0.get().set(self.1, true);
        Ok(())
    }
}

impl ErrorType for Shared {
    type Error = Infallible;
}

impl InputPin for Shared {
    fn is_high(&mut self) -> Result<bool, Infallible> {
        let module = self.get();
        Ok(module.real_clock.is_none() && module.hook())
    }

    fn is_low(&mut self) -> Result<bool, Infallible> {
        self.is_high().map(|high| !high)
    }
}

impl HookPin for Shared {
    fn await_edge(&mut self, patience: Duration) {
        std::thread::sleep(patience);
    }
}

impl Pins for ModulePins {
    fn forward(&mut self) -> &mut impl OutputPin {
        &mut self.inputs[0]
    }

    fn ring_mode(&mut self) -> &mut impl OutputPin {
        &mut self.inputs[1]
    }

    fn hook(&mut self) -> &mut impl HookPin {
        &mut self.hook
    }

    fn power(&mut self) -> Option<&mut impl OutputPin> {
        Some(&mut self.inputs[2])
    }
}

pub struct ModuleAudio(Shared, File);

impl Audio for ModuleAudio {
    fn sample_rate(&self) -> SampleRate {
        SampleRate::Narrow
    }

    fn readiness(&self) -> BorrowedFd<'_> {
        self.1.as_fd()
    }

    fn read(&mut self, samples: &mut [i16]) -> Result<bool, LineError> {
        Ok(self.0.get().frames[0].take().map(|frame| samples.copy_from_slice(&frame)).is_some())
    }

    fn write(&mut self, samples: &[i16]) {
        self.0.get().frames[1] = Some(samples.to_vec());
    }
}

pub struct GpioCable {
    pub module: Shared,
    line: GpioLine<ModuleAudio>,
    controller: Controller<ModulePins>,
    due: Duration,
    level: bool,
}

impl GpioCable {
    pub fn new(frequency: RingFrequency) -> Self {
        let module = Shared::default();
        let (line, controller) = GpioLine::new(module.audio(), module.pins(), frequency);
        Self { module, line, controller, due: Duration::ZERO, level: false }
    }

    /// The controller runs as its thread would: at an edge, or when it has asked to.
    pub fn pass_millisecond(&mut self, closed: bool) {
        let mut module = self.module.get();
        module.tick(closed);
        let (now, level) = (Duration::from_millis(module.now), module.hook());
        let mut is_edge = std::mem::replace(&mut self.level, level) != level && !module.loses_edges;
        drop(module);
        while std::mem::take(&mut is_edge) || self.due <= now {
            self.due = self.controller.step(now).unwrap();
        }
    }
}

impl Cable for GpioCable {
    fn exchange(&mut self, current: LoopCurrent, samples: &mut [i16], work: FrameWork) -> Drive {
        current.milliseconds().for_each(|closed| self.pass_millisecond(closed));
        self.module.get().frames[0] = Some(samples.to_vec());
        serve(&mut self.line, work);
        let mut module = self.module.get();
        samples.copy_from_slice(&module.frames[1].take().unwrap());
        let is_swinging = module.ring_mode && module.since(module.swung_at) <= 25;
        drive(is_swinging, module.reversed && !module.ring_mode, module.powered_down)
    }
}

impl Drop for GpioCable {
    fn drop(&mut self) {
        let mut module = self.module.get();
        module.now += 60 * u64::from(!module.ring_mode);
        module.use_real_clock();
    }
}
