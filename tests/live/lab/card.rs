//! Makes `clocked_card.c` the only sound card of the namespace.

use super::{Lab, run};

impl Lab {
    /// Its name is `clocked`, and it is the default. Returns the file whose presence plugs it in.
    pub fn sound_card(&self, rate: u32, channels: u32) -> String {
        let (source, library) =
            (self.write("clocked_card.c", include_str!("clocked_card.c")), self.path("clocked.so"));
        if !std::path::Path::new(&library).exists() {
            run("cc", &["-O2", "-shared", "-fPIC", "-DPIC", &source, "-o", &library, "-lasound"]);
            run("mount", &["--bind", &self.write("alsa.conf", ""), "/usr/share/alsa/alsa.conf"]);
        }
        let presence = self.write("card", "");
        let card = format!(
            "type clocked presence \"{presence}\" rate {rate} channels {channels} hint {{ show on description Clocked }}"
        );
        self.write(
            "alsa.conf",
            format!(
                "pcm_type.clocked {{ lib \"{library}\" }}\npcm.clocked {{ {card} }}\npcm.default clocked\n"
            ),
        );
        presence
    }
}
