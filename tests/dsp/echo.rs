//! The echo canceller on the eight paths of G.168, with speech at 6 dB of return loss.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tipring::dsp::echo::Canceller;
use tipring_hal::SampleRate;

use crate::sample_size;
use crate::support::signal::{amplitude, dbm0, power};
use crate::support::speech::{ENGLISH, SPANISH, clips, convolve, echo_paths};

struct Run {
    echo: Vec<i16>,
    near: Vec<i16>,
    /// Before and after non-linear processing.
    linear: Vec<i16>,
    sent: Vec<i16>,
}

fn run(far: &[i16], echo: &[f64], near: &[i16], noise_dbm0: f64) -> Run {
    let mut dice = StdRng::seed_from_u64(168);
    let noise = amplitude(noise_dbm0) * 1.5f64.sqrt();
    let near: Vec<_> = (0..far.len())
        .map(|index| near.get(index).unwrap_or(&0) + dice.random_range(-noise..=noise).round() as i16)
        .collect();
    let mut run = Run {
        echo: echo.iter().map(|echo| echo.round() as i16).collect(),
        near,
        linear: Vec::new(),
        sent: Vec::new(),
    };
    let mut canceller = Canceller::new(SampleRate::Narrow);
    for ((far, echo), near) in far.chunks(80).zip(run.echo.chunks(80)).zip(run.near.chunks(80)) {
        let mut frame: Vec<_> =
            echo.iter().zip(near).map(|(echo, near)| echo.saturating_add(*near)).collect();
        canceller.play(far);
        canceller.cancel(&mut frame);
        run.linear.extend(&frame);
        canceller.suppress(&mut frame);
        run.sent.extend(frame);
    }
    run
}

fn between(samples: &[i16], from: f64, to: f64) -> &[i16] {
    &samples[(8000.0 * from) as usize..(8000.0 * to) as usize]
}

impl Run {
    /// What is in `output` beside the near end.
    fn error(&self, output: &[i16], from: f64, to: f64) -> f64 {
        let error: Vec<_> = between(output, from, to)
            .iter()
            .zip(between(&self.near, from, to))
            .map(|(out, near)| out.saturating_sub(*near))
            .collect();
        dbm0(power(&error) + 0.1)
    }

    fn enhancement(&self, from: f64, to: f64) -> f64 {
        dbm0(power(between(&self.echo, from, to))) - self.error(&self.linear, from, to)
    }
}

/// Eight clips for each path, that have speech where they are measured.
fn cases(seconds: usize, windows: &'static [(f64, f64)]) -> Option<Vec<(Vec<i16>, Vec<f64>)>> {
    let speaks =
        |clip: &Vec<i16>| windows.iter().all(|&(from, to)| dbm0(power(between(clip, from, to))) > -28.0);
    let clips: Vec<_> = clips(ENGLISH, seconds).chain(clips(SPANISH, seconds)).filter(speaks).collect();
    Some(clips.into_iter().cycle().zip(echo_paths(6.0)?.into_iter().cycle()).take(sample_size(64)).collect())
}

/// The worst, and the median.
fn summary(what: &str, mut values: Vec<f64>) -> (f64, f64) {
    values.sort_by(f64::total_cmp);
    println!("{what}: worst {:.1} dB, median {:.1} dB", values[0], values[values.len() / 2]);
    (values[0], values[values.len() / 2])
}

#[test]
fn it_converges_within_a_second() {
    let Some(cases) = cases(3, &[(1.0, 1.5)]) else { return };
    for noise in [-99.0, -65.0] {
        let enhancements = cases
            .iter()
            .map(|(far, path)| run(far, &convolve(far, path, 0), &[], noise).enhancement(1.0, 1.5));
        let (worst, median) = summary(&format!("1 to 1.5 s, noise at {noise} dBm0"), enhancements.collect());
        assert!(worst >= 25.0 && median >= 35.0);
    }
}

#[test]
fn double_talk_neither_harms_the_filter_nor_the_near_talker() {
    let Some(cases) = cases(8, &[(3.0, 4.0), (7.0, 8.0)]) else { return };
    let talkers: Vec<_> = clips(SPANISH, 3).skip(5).step_by(3).take(13).collect();
    for (gain, noise) in [(1.0, -99.0), (1.0, -65.0), (0.25, -65.0)] {
        let (mut losses, mut fidelities) = (Vec::new(), Vec::new());
        for ((far, path), talker) in cases.iter().zip(talkers.iter().cycle()) {
            let (echo, near): (_, Vec<_>) = (
                convolve(far, path, 0),
                [0; 32_000].iter().chain(talker).map(|&sample| (f64::from(sample) * gain) as i16).collect(),
            );
            let with = run(far, &echo, &near, noise);
            losses.push(with.enhancement(7.0, 8.0) - with.enhancement(3.0, 4.0).min(60.0));
            fidelities.push(dbm0(power(between(&with.near, 4.0, 7.0))) - with.error(&with.sent, 4.0, 7.0));
        }
        assert!(
            summary(&format!("change over 3 s of double talk at gain {gain}, noise at {noise} dBm0"), losses)
                .0
                >= -6.0
        );
        assert!(summary("the near talker over all else that is sent", fidelities).0 >= 20.0);
    }
}

#[test]
fn it_finds_a_bulk_delay_and_follows_a_change() {
    let Some(cases) = cases(8, &[(3.0, 4.0), (7.0, 8.0)]) else { return };
    let (mut found, mut followed) = (Vec::new(), Vec::new());
    for ((far, path), milliseconds) in cases.iter().zip([5, 20, 27, 48, 75, 101, 120].into_iter().cycle()) {
        let echo = [
            &convolve(far, path, 8 * milliseconds)[..32_000],
            &convolve(far, path, 8 * (125 - milliseconds) + 3)[32_000..],
        ]
        .concat();
        let run = run(far, &echo, &[], -65.0);
        found.push(run.enhancement(3.0, 4.0));
        followed.push(run.enhancement(7.0, 8.0));
    }
    assert!(
        summary("3 s after the start", found).0 >= 25.0
            && summary("3 s after the change", followed).0 >= 25.0
    );
}

#[test]
#[cfg_attr(emulated, ignore = "it takes a minute under qemu, and runs no kernel that the others do not")]
fn at_rest_it_still_notices_a_new_or_changed_echo() {
    let Some(cases) = cases(8, &[(3.0, 4.0)]) else { return };
    for (what, own, other) in
        [("appears", 0.0, 0.0), ("doubles", 0.5, 0.0), ("shifts", 1.0, 0.2), ("is replaced", 0.0, 1.0)]
    {
        let runs = cases.iter().zip(&cases[1..]).take(16).map(|((far, path), (_, other_path))| {
            let (after, other_echo) = (convolve(far, path, 0), convolve(far, other_path, 0));
            let before: Vec<_> = after.iter().zip(other_echo).map(|(a, b)| own * a + other * b).collect();
            let run =
                run(&far.repeat(4)[..8000 * 28], &[before.repeat(2), after.repeat(2)].concat(), &[], -65.0);
            (run.enhancement(19.0, 20.0), run.enhancement(27.0, 28.0))
        });
        let (soon, later) = runs.unzip();
        assert!(summary(&format!("3 s after an echo {what}"), soon).1 >= 30.0);
        assert!(summary("8 s later", later).0 >= 25.0);
    }
}

#[test]
fn what_is_left_gives_way_to_noise_like_the_lines_own() {
    let Some(cases) = cases(4, &[(2.0, 4.0)]) else { return };
    for (far, path) in cases.iter().take(sample_size(16)) {
        // The distortion of a real line, which no linear filter removes.
        let echo: Vec<_> = convolve(far, path, 0).iter().map(|echo| echo - 2e-10 * echo.powi(3)).collect();
        let level = dbm0(power(between(&run(far, &echo, &[], -62.0).sent, 2.0, 4.0)));
        assert!((level + 62.0).abs() < 4.0, "{level}");
    }
}

#[test]
fn without_an_echo_the_near_talker_passes_untouched() {
    for (far, near) in clips(ENGLISH, 6).zip(clips(SPANISH, 6).skip(3)).take(sample_size(60)) {
        let run = run(&far, &vec![0.0; far.len()], &near, -99.0);
        assert!(dbm0(power(&run.near)) - run.error(&run.sent, 0.0, 6.0) > 30.0);
    }
}
