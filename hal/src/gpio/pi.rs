//! The Raspberry Pi's pins. This is the only file that knows `rppal`.

use std::convert::Infallible;
use std::io;
use std::time::Duration;

use embedded_hal::digital::{ErrorType, OutputPin};
use rppal::gpio::{self, Gpio, InputPin, IoPin, Level, Mode, Trigger};

use super::controller::PARKING;
use super::{GpioLine, HookPin, Pins, RingFrequency};
use crate::sound::{SoundChannel, SoundSettings};
use crate::{LineError, SampleRate};

/// By their BCM numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Wiring {
    pub forward: u8,
    pub ring_mode: u8,
    pub hook: u8,
    pub power_down: Option<u8>,
    /// The level of F/R on a line at rest.
    pub idles_high: bool,
}

/// F/R, turned over if it idles low.
struct Polarity(gpio::OutputPin, bool);

/// It is pulled low or left open.
struct OpenDrain(IoPin);

struct PiPins {
    forward: Polarity,
    ring_mode: gpio::OutputPin,
    hook: InputPin,
    power: Option<OpenDrain>,
}

impl ErrorType for Polarity {
    type Error = Infallible;
}

impl OutputPin for Polarity {
    fn set_low(&mut self) -> Result<(), Infallible> {
        self.0.set_state((!self.1).into())
    }

    fn set_high(&mut self) -> Result<(), Infallible> {
        self.0.set_state(self.1.into())
    }
}

impl ErrorType for OpenDrain {
    type Error = Infallible;
}

impl OutputPin for OpenDrain {
    fn set_low(&mut self) -> Result<(), Infallible> {
        self.0.write(Level::Low);
        self.0.set_mode(Mode::Output);
        Ok(())
    }

    fn set_high(&mut self) -> Result<(), Infallible> {
        self.0.set_mode(Mode::Input);
        Ok(())
    }
}

impl HookPin for InputPin {
    fn await_edge(&mut self, patience: Duration) {
        // The wait counts whole milliseconds, and would spin through less than one.
        if patience < Duration::from_millis(1) || self.poll_interrupt(false, Some(patience)).is_err() {
            std::thread::sleep(patience);
        }
    }
}

impl Pins for PiPins {
    fn forward(&mut self) -> &mut impl OutputPin {
        &mut self.forward
    }

    fn ring_mode(&mut self) -> &mut impl OutputPin {
        &mut self.ring_mode
    }

    fn hook(&mut self) -> &mut impl HookPin {
        &mut self.hook
    }

    fn power(&mut self) -> Option<&mut impl OutputPin> {
        self.power.as_mut()
    }
}

/// They come up in their safe state, and keep their last one when the process ends.
fn claim(wiring: &Wiring) -> Result<PiPins, LineError> {
    let claim = || -> gpio::Result<PiPins> {
        let gpio = Gpio::new()?;
        let forward = gpio.get(wiring.forward)?;
        let mut forward =
            if wiring.idles_high { forward.into_output_high() } else { forward.into_output_low() };
        // A process that was killed may have left a burst unfinished.
        std::thread::sleep(PARKING);
        let (mut ring_mode, mut hook) =
            (gpio.get(wiring.ring_mode)?.into_output_low(), gpio.get(wiring.hook)?.into_input());
        forward.set_reset_on_drop(false);
        ring_mode.set_reset_on_drop(false);
        hook.set_interrupt(Trigger::Both, None)?;
        let mut power =
            wiring.power_down.map(|pin| gpio.get(pin)).transpose()?.map(|pin| pin.into_io(Mode::Input));
        if let Some(pin) = &mut power {
            pin.set_bias(gpio::Bias::Off);
            pin.set_reset_on_drop(false);
        }
        Ok(PiPins {
            forward: Polarity(forward, wiring.idles_high),
            ring_mode,
            hook,
            power: power.map(OpenDrain),
        })
    };
    claim().map_err(|error| {
        let advice = "check that this is a Raspberry Pi, that this user is in the group `gpio`, \
                      and that nothing else uses the pins";
        let device = format!(
            "GPIO {}, {} and {} (/dev/gpiomem, /dev/gpiochip0)",
            wiring.forward, wiring.ring_mode, wiring.hook
        );
        LineError::new(device, io::Error::other(format!("{error}; {advice}")))
    })
}

pub fn make_safe(wiring: &Wiring) -> Result<(), LineError> {
    claim(wiring).map(drop)
}

pub fn open(
    wiring: &Wiring,
    sound: &SoundSettings,
    rate: SampleRate,
    frequency: RingFrequency,
) -> Result<GpioLine<SoundChannel>, LineError> {
    let pins = claim(wiring)?;
    GpioLine::spawn(SoundChannel::open(sound, rate)?, pins, frequency)
        .map_err(|error| LineError::new("GPIO", error))
}
