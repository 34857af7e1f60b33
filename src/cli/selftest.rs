//! `selftest`: the installer's tour of one line, without the network.

use std::time::Duration;

use tipring_hal::realtime::await_readable;
use tipring_hal::{
    Capture, Drive, FRAME, HookContext, HookDecoder, HookEvent, Line, LoopCurrent, SampleRate, gpio, sound,
};

use super::{Failure, Outcome, Site, say, table};
use crate::config::{Config, Driver, Place};
use crate::daemon::drivers;
use crate::dsp::dtmf::{self, Edge};
use crate::dsp::echo::Canceller;
use crate::dsp::noise::Noise;
use crate::dsp::resample::RateConverter;
use crate::dsp::{Dbm0, saturate};
use crate::media::LineSettings;

const PATIENCE: Duration = Duration::from_secs(60);
const PROBE_LEVEL: Dbm0 = Dbm0(-16.0);
/// Of both tones of a key, as a telephone usually sends them.
const USUAL_KEY_LEVEL: Dbm0 = Dbm0(-6.0);

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    site: Site,
    /// The line to test; the first by default
    #[arg(long)]
    line: Option<String>,
    /// Only list the sound cards
    #[arg(long)]
    list: bool,
}

struct Bench<'a> {
    line: Box<dyn Line>,
    settings: &'a LineSettings,
    hook: HookDecoder,
    samples: Vec<i16>,
    proposals: Vec<String>,
}

fn frames_in(time: Duration) -> usize {
    time.div_duration_f32(FRAME) as usize
}

pub fn selftest(arguments: &Arguments) -> Outcome {
    match sound::card_names() {
        cards if cards.is_empty() => say!("No sound card was found."),
        cards => table::print(["SOUND CARD", "WHAT IT IS"], cards.into_iter().map(<[String; 2]>::from))?,
    }
    if arguments.list {
        return Ok(());
    }
    let config = Config::load(&arguments.site.config)?;
    let mut lines = config.gateway.lines.iter().zip(&config.drivers);
    let (line, driver) = lines
        .find(|(line, _)| arguments.line.as_ref().is_none_or(|name| *name == line.name))
        .ok_or_else(|| Failure::Faulty("there is no such line".to_owned()))?;
    if std::os::unix::net::UnixStream::connect(&config.control_socket.path).is_ok() {
        return Err(Failure::Other(
            "the gateway has the line; stop it first (sudo systemctl stop tipring)".to_owned(),
        ));
    }
    let opened = drivers::open(driver, &line.media).map_err(|error| Failure::Other(error.to_string()))?;
    let (settings, samples) = (&line.media, vec![0; line.media.rate.frame_samples()]);
    let mut bench = Bench {
        line: opened,
        settings,
        hook: HookDecoder::new(settings.hook),
        samples,
        proposals: Vec::new(),
    };
    bench.ring(&line.name)?;
    bench.measure()?;
    let key_level = bench.watch()?;
    if let (Some(level), Driver::Gpio { sound, .. }) =
        (key_level.filter(|level| (level.0 - USUAL_KEY_LEVEL.0).abs() > 4.0), driver)
    {
        bench
            .proposals
            .push(format!("capture_gain_db = {:.0}", sound.capture_gain_db + USUAL_KEY_LEVEL.0 - level.0));
    }
    match bench.proposals.is_empty() {
        true => say!("\nThe settings of this line fit."),
        false => say!("\nProposed for this [[line]]:\n  {}", bench.proposals.join("\n  ")),
    }
    Ok(())
}

/// The service's last step. It runs after SIGKILL too.
pub fn safe_pins(site: &Site) -> Outcome {
    let [socket, _] = Place::of_config(&site.config)?;
    let wirings = drivers::noted_pins(&socket.path)
        .map_or_else(|| Config::load(&site.config).map(|config| drivers::wirings(&config.drivers)), Ok)?;
    let outcomes: Vec<_> = wirings.iter().map(gpio::make_safe).collect();
    outcomes.into_iter().collect::<Result<(), _>>().map_err(|error| Failure::Other(error.to_string()))
}

impl Bench<'_> {
    /// Waits for a frame and answers it. Its audio is then in `samples`.
    fn frame(&mut self, drive: Drive, earpiece: &[i16]) -> Result<(LoopCurrent, Vec<HookEvent>), Failure> {
        let fault = |error: tipring_hal::LineError| Failure::Other(error.to_string());
        loop {
            if !await_readable(self.line.readiness(), PATIENCE) {
                return Err(Failure::Other("no audio comes from the line".to_owned()));
            }
            if let Capture::Frame(current) = self.line.capture(&mut self.samples).map_err(fault)? {
                let (mut events, mut drive) = (Vec::new(), drive);
                drive.ringing &= current == LoopCurrent::OPEN;
                self.hook.decode(current, |event| events.push(event));
                return self.line.play(drive, earpiece).map(|()| (current, events)).map_err(fault);
            }
        }
    }

    fn quiet_frame(&mut self, drive: Drive) -> Result<(LoopCurrent, Vec<HookEvent>), Failure> {
        self.frame(drive, &vec![0; self.samples.len()])
    }

    fn ring(&mut self, name: &str) -> Outcome {
        say!("\nThe telephone on \"{name}\" rings. Lift the handset, and say nothing for five seconds.");
        let phases =
            self.settings.cadences.iter().take(1).flat_map(|cadence| cadence.0.iter().enumerate()).cycle();
        for ringing in phases
            .flat_map(|(phase, &length)| std::iter::repeat_n(phase % 2 == 0, frames_in(length)))
            .take(frames_in(PATIENCE))
        {
            let mut drive = Drive::default();
            drive.ringing = ringing;
            if self.quiet_frame(drive)?.1.contains(&HookEvent::OffHook) {
                say!("  off hook");
                return Ok(());
            }
        }
        Err(Failure::Other(
            "the handset was never lifted; if it was, check the hook signal (SHK) and the module's supply"
                .to_owned(),
        ))
    }

    fn measure(&mut self) -> Outcome {
        let mut heard = Vec::new();
        for _ in 0..150 {
            self.quiet_frame(Drive::default())?;
            heard.extend(&self.samples);
        }
        let noise = Dbm0::of(&heard[heard.len() / 2..]).0.max(-99.0);
        say!(
            "  noise {noise:.0} dBm0{}",
            if noise > -50.0 {
                "; that is a lot: check the supply, the grounds and the card's gain"
            } else {
                ""
            }
        );

        let (mut source, mut canceller) = (Noise::default(), Canceller::new(self.settings.rate));
        heard.clear();
        for _ in 0..300 {
            let probe: Vec<_> = self
                .samples
                .iter()
                .map(|_| saturate(source.sample() * PROBE_LEVEL.amplitude() / 2f32.sqrt()))
                .collect();
            self.frame(Drive::default(), &probe)?;
            heard.extend(&self.samples);
            canceller.cancel(&mut self.samples);
            canceller.play(&probe);
        }
        let loss = PROBE_LEVEL.0 - Dbm0::of(&heard[heard.len() / 2..]).0;
        match canceller.echo_delay().zip(canceller.echo_loss_db()) {
            Some((delay, cancelled)) => say!(
                "  echo loss {loss:.0} dB, and {cancelled:.0} dB with the canceller; delay {} ms",
                delay.as_millis()
            ),
            None if PROBE_LEVEL.0 - loss > noise + 10.0 => say!(
                "  echo loss {loss:.0} dB, which the canceller cannot follow: switch off the card's automatic gain"
            ),
            None => say!(
                "  no echo; on real hardware, check that the hiss was heard and that the capture side is wired"
            ),
        }
        self.proposals
            .extend((loss < 6.0).then(|| {
                format!("# lower playback_gain_db or capture_gain_db by {:.0} in all", 12.0 - loss)
            }));
        Ok(())
    }

    /// Until the handset is down. Returns the level of the last key.
    fn watch(&mut self) -> Result<Option<Dbm0>, Failure> {
        say!("Now dial some digits, press R, and hang up.");
        let mut timing = self.settings.hook;
        // Any flash that a telephone might make is to be seen.
        (timing.flash_min, timing.flash_max) =
            (timing.pulse_min, timing.flash_max.max(Duration::from_millis(1100)));
        self.hook.set_timing(timing);
        self.hook.set_context(HookContext::Conversation);
        let (mut narrowing, mut detector) = (RateConverter::default(), dtmf::Detector::default());
        let (mut levels, mut key, mut key_level) = (Vec::new(), (0, Dbm0(0.0)), None);
        for frame in 0..frames_in(5 * PATIENCE) {
            let (current, events) = self.quiet_frame(Drive::default())?;
            levels.extend(current.milliseconds());
            let (mut narrow, mut edges) = ([0; SampleRate::Narrow.frame_samples()], Vec::new());
            narrowing.convert(&self.samples, &mut narrow);
            detector.detect(&narrow, |edge| edges.push(edge));
            for edge in edges {
                match edge {
                    Edge::Pressed(_) => key = (frame, Dbm0::of(&narrow)),
                    Edge::Released(pressed) => {
                        say!("  key {pressed}: {} ms at {:.0} dBm0", 10 * (frame - key.0), key.1.0);
                        key_level = Some(key.1);
                    }
                }
            }
            for event in events.into_iter().filter(|&event| event != HookEvent::BreakBegan) {
                if !self.report(event, &std::mem::take(&mut levels))? {
                    return Ok(key_level);
                }
            }
        }
        Ok(key_level)
    }

    /// `levels` are the milliseconds since the last event. False after hanging up.
    fn report(&mut self, event: HookEvent, levels: &[bool]) -> Result<bool, Failure> {
        let runs: Vec<_> = levels
            .chunk_by(|one, next| one == next)
            .filter(|run| run.len() >= 8)
            .skip_while(|run| run[0])
            .map(<[bool]>::len)
            .collect();
        let mean = |first: usize| {
            let lengths: Vec<_> =
                runs[..runs.len().saturating_sub(1)].iter().skip(first).step_by(2).collect();
            lengths.iter().copied().sum::<usize>() / lengths.len().max(1)
        };
        let (open, limits) = (mean(0), self.settings.hook);
        let [shortest, longest, pulse] =
            [limits.flash_min, limits.flash_max, limits.pulse_max].map(|limit| limit.as_millis() as usize);
        let proposal = match event {
            HookEvent::Digit(digit) => {
                say!("  rotary digit {digit}: {open} ms open, {} ms closed", mean(1));
                (open + 10 > pulse).then(|| format!("pulse_max_ms = {}", open + 20))
            }
            HookEvent::Flash => {
                say!("  flash{}: {open} ms", if open <= pulse { " or rotary digit 1" } else { "" });
                let too_short = (open < shortest).then(|| {
                    format!("flash_min_ms = {}  # if that was R, and no rotary 1", open.saturating_sub(15))
                });
                too_short.or((open + 20 > longest).then(|| format!("flash_max_ms = {}", open + 100)))
            }
            _ => {
                say!("  on hook");
                return Ok(false);
            }
        };
        self.proposals.extend(
            proposal.filter(|proposal| !self.proposals.iter().any(|known| known[..12] == proposal[..12])),
        );
        Ok(true)
    }
}
