//! `demo`: our gateway, and a second one with scripted telephones, speaking SIP and RTP on loopback.

mod parties;
mod stage;
mod tour;

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use self::stage::Stage;
use super::{Outcome, phone};

#[derive(clap::Args)]
pub struct Arguments {
    /// Play the narrated calls even on a terminal
    #[arg(long)]
    narrate: bool,
    /// Where the narrated calls leave what the handset heard
    #[arg(long, value_name = "FILE", default_value = "tipring-demo.wav")]
    wav: PathBuf,
    /// Use no sound card
    #[arg(long)]
    silent: bool,
}

pub fn demo(arguments: &Arguments) -> Outcome {
    let stage = Stage::set_up()?;
    if arguments.narrate || !io::stdin().is_terminal() || !io::stdout().is_terminal() {
        return tour::narrate(&stage, &arguments.wav);
    }
    let notes = [
        "Lift the handset with the space bar, and dial:",
        "",
        "201       Echo: you hear yourself",
        "202       Always busy",
        "203       Call me back: hang up, and it rings",
        "204, 205  A low hum, and a high one",
        "*21*204#  Forward all calls (#21# ends that)",
        "",
        "Dial 203, hang up, and call 204 at once: a call waits.",
        "Then R 2 toggles, and R 3 joins all three.",
        "In a call, R and a number makes a second call.",
        "",
        &stage.console,
    ];
    phone::operate(
        &stage.socket(),
        &phone::tones_of(["de"].into_iter()),
        arguments.silent,
        &notes.map(str::to_owned),
    )
}
