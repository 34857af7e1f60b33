//! The line echo canceller (ITU-T G.168).
//!
//! Three copies of a 32 ms filter keep double talk from doing harm. The *learner* adapts all the
//! time. Every 30 ms it is frozen as the *candidate*, which is then judged on audio that it has never
//! seen. Only a candidate that beats the *proven* filter replaces it, and what the learner has picked
//! up during double talk is thrown away. The proven filter cancels, except that the learner stands in
//! for it in a frame where it is far ahead, until they have settled.

mod delay;
mod learner;
mod suppressor;
mod whitener;

use std::time::Duration;

use tipring_hal::{MAX_FRAME_SAMPLES, SampleRate};

use self::delay::DelayFinder;
use self::learner::Learner;
use self::suppressor::Suppressor;
use self::whitener::ORDER;
use super::saturate;
use super::vector::{self, Cpu};

const TAIL: Duration = Duration::from_millis(32);
/// The latest that the echo's peak may come.
const MAX_DELAY: Duration = Duration::from_millis(140);
const TRIAL_FRAMES: u8 = 3;
/// Mean squares: a far end below about -50 dBm0 teaches nothing, and rounding leaves a twelfth.
const FAR_ACTIVE: f32 = 2500.0;
const ROUNDING_NOISE: f32 = 0.1;
/// Shares of the microphone's energy that the proven filter leaves. Below the first the bulk delay is
/// right, below the second a large error means double talk, and below the third there is no hurry.
const CONVERGED: f32 = 0.01;
const TRUSTED: f32 = 3e-4;
const SETTLED: f32 = 1e-4;
/// Below this one, a learner in a hurry is more likely to harm the near talker than to help.
const SOUND: f32 = 1.2e-3;
/// After this many frames in which nothing much was learned, only one trial in so many is held.
const RESTS_AFTER: u32 = 500;
const TRIALS_AT_REST: u32 = 3;
/// An error up to this many times the usual one is still taken for single talk.
const USUAL_SPREAD: f32 = 4.4;
/// The share of the proven filter's error under which a candidate wins: in single talk, and otherwise,
/// when both leave the near voice and neither can be far ahead.
const CLOSE_WIN: f32 = 0.94;
const CLEAR_WIN: f32 = 0.39;
/// The share under which a candidate ends a rest.
const PROMISING: f32 = 0.8;
/// After this many trials in a row with an unusual error, the line may have changed.
const SUSPICION: u8 = 8;
/// The learner then takes itself to be off by this many times that error.
const BOLDNESS: f32 = 4.0;
/// The share of the microphone's energy that a winner may leave.
const WORTH_HAVING: f32 = 0.4;
/// Trials that the first winner must lead. Two voices at one pitch can look like an echo for a moment.
const FIRST_LEAD: u8 = 4;
/// A candidate with this many times the proven filter's error has gone astray.
const ASTRAY: f32 = 2.9;
/// By how much the usual error can grow in one trial.
const MAX_RISE: f32 = 1.8;
/// Until it has converged, this share of what is left is put down to the learner's ignorance.
const DOUBT: f32 = 0.32;

/// Sums over a trial.
#[derive(Debug, Clone, Copy, Default)]
struct Trial {
    frames: u8,
    far: f32,
    microphone: f32,
    /// What the proven filter subtracted, and what it left.
    echo: f32,
    proven: f32,
    candidate: f32,
}

#[derive(Debug)]
pub struct Canceller {
    rate: SampleRate,
    /// What was played, the newest last.
    far: Vec<f32>,
    /// Frames since anything but silence was played.
    silent_frames: usize,
    /// What the microphone has picked up, the newest last.
    near: Vec<f32>,
    /// In samples, to the first tap.
    delay: usize,
    finder: DelayFinder,
    learner: Learner,
    /// The taps run from the longest delay to the shortest.
    candidate: Vec<f32>,
    proven: Vec<f32>,
    trial: Trial,
    /// What the proven filter leaves of the far end's energy, when the near end is quiet.
    leak: f32,
    /// The same, of the microphone's energy.
    share_left: f32,
    /// Sums over the last trials: the energy that the proven filter took away, and that of its echo.
    /// They are about equal for as long as it fits the line, in double talk too.
    fit: (f32, f32),
    /// The learner may have been listening to the near talker.
    is_tainted: bool,
    /// For how many trials in a row the candidate has been ahead.
    lead: u8,
    /// For how many in a row the proven filter has left more than usual.
    unusual: u8,
    /// Of the far end talking, since a candidate was last far ahead of a filter that needed it.
    calm_frames: u32,
    suppressor: Suppressor,
}

impl Canceller {
    pub fn new(rate: SampleRate) -> Self {
        let (taps, frame) = (rate.samples_in(TAIL), rate.frame_samples());
        Self {
            rate,
            far: vec![0.0; ORDER + 2 * taps + rate.samples_in(MAX_DELAY)],
            silent_frames: usize::MAX,
            near: vec![0.0; ORDER + taps],
            delay: 0,
            finder: DelayFinder::new(rate.samples_in(MAX_DELAY), frame),
            learner: Learner::new(taps),
            candidate: vec![0.0; taps],
            proven: vec![0.0; taps],
            trial: Trial::default(),
            leak: 1.0,
            share_left: 1.0,
            fit: (0.0, 0.0),
            is_tainted: false,
            lead: 0,
            unusual: 0,
            calm_frames: 0,
            suppressor: Suppressor::default(),
        }
    }

    /// By how many decibels the echo lies below the far end after cancelling, once that is known.
    pub fn echo_loss_db(&self) -> Option<f32> {
        self.has_found_echo().then(|| -10.0 * self.leak.max(1e-9).log10())
    }

    /// Of the strongest part of the echo, once that is known.
    pub fn echo_delay(&self) -> Option<Duration> {
        let strongest =
            self.proven.iter().rev().enumerate().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))?.0;
        self.has_found_echo().then(|| Duration::from_secs((self.delay + strongest) as u64) / self.rate.hz())
    }

    fn has_found_echo(&self) -> bool {
        self.share_left < 0.5
    }

    /// It may as well be double talk, so the learner hurries, and has to prove itself for longer.
    fn suspects_change(&self) -> bool {
        self.unusual >= SUSPICION && self.share_left <= CONVERGED
    }

    fn is_silent(&self) -> bool {
        self.silent_frames > self.far.len() / self.rate.frame_samples()
    }

    /// Takes the frame that goes to the line. Its echo may begin in the next one to be cancelled.
    pub fn play(&mut self, earpiece: &[i16]) {
        self.silent_frames = if earpiece.iter().fold(0, |any, &sample| any | sample) == 0 {
            self.silent_frames.saturating_add(1)
        } else {
            0
        };
        if !self.is_silent() {
            append(&mut self.far, earpiece);
        }
    }

    /// Subtracts the echo from a frame.
    pub fn cancel(&mut self, microphone: &mut [i16]) {
        append(&mut self.near, microphone);
        vector::run(
            #[inline(always)]
            |cpu| self.cancel_frame(cpu, microphone),
        );
    }

    /// Replaces what is left of the echo in the frame just cancelled with the line's own noise.
    pub fn suppress(&mut self, microphone: &mut [i16]) {
        self.suppressor.apply(microphone);
    }

    /// The last `length` far samples that have reached the first tap.
    #[inline(always)]
    fn span(far: &[f32], delay: usize, length: usize) -> &[f32] {
        &far[far.len() - delay - length..far.len() - delay]
    }

    #[inline(always)]
    fn cancel_frame(&mut self, cpu: Cpu, microphone: &mut [i16]) {
        let (length, taps) = (microphone.len(), self.proven.len());
        let near = &self.near[self.near.len() - length..];
        let heard = cpu.dot(near, near);
        if self.is_silent() {
            return self.suppressor.observe(heard / length as f32, 0.0, 0.0);
        }
        let span = Self::span(&self.far, self.delay, taps + length);
        let far = cpu.dot(span, span) / span.len() as f32;
        let mut residue = [0.0; MAX_FRAME_SAMPLES];
        let (echo, left) = subtract(cpu, &self.proven, span, near, &mut residue[..length]);
        // A filter that no longer fits the line must not add to the echo. One that fits may seem to,
        // for a frame in which the near talker and the echo happen to cancel.
        let fits = self.fit.0 > 0.7 * self.fit.1;
        if left < heard * if fits { 16.0 } else { 2.0 } {
            microphone.iter_mut().zip(residue).for_each(|(sample, value)| *sample = saturate(value));
        }
        self.suppressor.observe(left.min(2.0 * heard) / length as f32, echo / length as f32, self.leak * far);

        let teaches = far >= FAR_ACTIVE && (heard > 0.0 || echo > 0.0);
        self.calm_frames = self.calm_frames.wrapping_add(teaches.into());
        let rests = self.calm_frames > RESTS_AFTER
            && !(self.calm_frames / u32::from(TRIAL_FRAMES)).is_multiple_of(TRIALS_AT_REST);
        if teaches && !rests {
            let (_, candidate_left) = subtract(cpu, &self.candidate, span, near, &mut residue[..length]);
            let trial = &mut self.trial;
            trial.frames += 1;
            trial.far += far * length as f32;
            trial.microphone += heard;
            trial.echo += echo;
            trial.proven += left;
            trial.candidate += candidate_left;
            let is_settled = self.share_left < SETTLED;
            let may_be_misled = self.share_left < SOUND && self.suspects_change();
            if !is_settled
                && self.has_found_echo()
                && !may_be_misled
                && subtract(cpu, self.learner.taps(), span, near, &mut residue[..length]).1 < 0.5 * left
            {
                microphone.iter_mut().zip(residue).for_each(|(sample, value)| *sample = saturate(value));
            }
            if !is_settled || self.trial.frames > 1 {
                self.learner.learn(cpu, Self::span(&self.far, self.delay, ORDER + 2 * taps), &self.near);
            }
            if self.trial.frames >= TRIAL_FRAMES {
                self.judge(length);
            }
        }
        if self.share_left > CONVERGED
            && let Some(peak) =
                self.finder.search(cpu, &self.far, &self.near[self.near.len() - ORDER - length..])
        {
            self.centre_on(peak);
        }
    }

    fn judge(&mut self, length: usize) {
        let Trial { frames, far, microphone, echo, proven, candidate } = std::mem::take(&mut self.trial);
        let floor = ROUNDING_NOISE * (usize::from(frames) * length) as f32;
        let (microphone, proven, candidate) = (microphone + floor, proven + floor, candidate + floor);
        // A trial counts the less, the more of it is the near talker.
        let weight = 1.0 / (microphone + echo);
        self.fit = (0.9 * self.fit.0 + weight * (microphone - proven), 0.9 * self.fit.1 + weight * echo);
        let usual = USUAL_SPREAD * self.leak * far;
        let is_single_talk = candidate.min(proven) < usual;
        let margin = if is_single_talk && !self.is_tainted { CLOSE_WIN } else { CLEAR_WIN };
        let is_ahead = candidate < (margin * proven).min(WORTH_HAVING * microphone);
        self.lead = if is_ahead { self.lead.saturating_add(1) } else { 0 };
        let wins = self.lead >= if self.has_found_echo() && !self.suspects_change() { 1 } else { FIRST_LEAD };
        if candidate < PROMISING * proven && proven > TRUSTED * microphone {
            self.calm_frames = 0;
        }
        self.unusual = if proven < usual { 0 } else { self.unusual.saturating_add(1) };
        let double_talk_is_over = self.is_tainted && proven < usual;
        self.is_tainted |= !is_single_talk && self.share_left < TRUSTED && candidate > proven;
        self.is_tainted &= !wins && !double_talk_is_over;

        // Both fall quickly, and rise only on evidence, since double talk looks like a worse filter.
        let (left, rise) = if wins { (candidate, MAX_RISE) } else { (proven, 1.0) };
        let follow = |known: f32, seen: f32| {
            if seen < known { (known * seen).sqrt() } else { seen.min(rise * known).min(1.0) }
        };
        (self.leak, self.share_left) =
            (follow(self.leak, left / far), follow(self.share_left, left / microphone));
        if wins {
            self.proven.copy_from_slice(&self.candidate);
        } else if self.adds_to_the_echo() {
            self.start_over();
        } else if double_talk_is_over || candidate > ASTRAY * proven || !candidate.is_finite() {
            self.learner.set_taps(&self.proven);
        }
        if self.share_left > CONVERGED {
            self.learner.doubt(DOUBT * left / far);
        } else if wins && self.suspects_change() {
            self.learner.doubt((BOLDNESS * proven / far).min(1.0));
        }
        self.learner.suspect(if self.suspects_change() { (BOLDNESS * left / far).min(1.0) } else { 0.0 });
        self.candidate.copy_from_slice(self.learner.taps());
    }

    /// As it does once the line has changed.
    fn adds_to_the_echo(&self) -> bool {
        let (taken, subtracted) = self.fit;
        subtracted > 3.0 && taken < -0.3 * subtracted
    }

    fn start_over(&mut self) {
        self.proven.fill(0.0);
        self.candidate.fill(0.0);
        self.learner.set_taps(&self.proven);
        self.learner.doubt(1.0);
        (self.is_tainted, self.calm_frames) = (false, 0);
        (self.leak, self.share_left, self.fit, self.trial) = (1.0, 1.0, (0.0, 0.0), Trial::default());
    }

    /// Moves the filters, unless the peak has room for its precursor and its tail.
    fn centre_on(&mut self, peak: usize) {
        let taps = self.proven.len();
        let has_room = (self.delay == 0 || peak >= self.delay + taps / 8) && peak <= self.delay + taps / 2;
        if !has_room {
            self.delay = peak.saturating_sub(taps / 4);
            self.start_over();
        }
    }
}

fn append(history: &mut [f32], frame: &[i16]) {
    history.copy_within(frame.len().., 0);
    let start = history.len() - frame.len();
    history[start..].iter_mut().zip(frame).for_each(|(slot, &sample)| *slot = sample.into());
}

/// Returns the energies of the filter's echo and of the residue.
#[inline(always)]
fn subtract(cpu: Cpu, filter: &[f32], span: &[f32], near: &[f32], residue: &mut [f32]) -> (f32, f32) {
    cpu.filter(filter, &span[1..], residue);
    let echo = cpu.dot(residue, residue);
    for (value, near) in residue.iter_mut().zip(near) {
        *value = near - *value;
    }
    (echo, cpu.dot(residue, residue))
}
