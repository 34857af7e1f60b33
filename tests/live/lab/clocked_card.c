/* A sound card in software: an ALSA plug-in that runs on the monotonic clock.
 *
 * What it plays comes back 10 ms later and 12 dB down, on top of a DC offset. It is plugged in for as
 * long as the file `presence` exists, and overruns once for each time that `presence`.overrun does.
 * If `presence` holds samples, the microphone hears them over and over in place of all that. */

#include <alsa/asoundlib.h>
#include <alsa/pcm_external.h>
#include <sys/timerfd.h>

#define WIRE_FRAMES 65536
#define DC_OFFSET 900

/* By channel, and by the sample's place in time. Both directions of a process share it. */
static short wire[2][WIRE_FRAMES];

typedef struct {
    snd_pcm_ioplug_t io;
    char presence[512], overrun[520];
    long long started;
    int running;
    unsigned polls;
    short speech[1 << 19];
    size_t speech_length;
} card_t;

static long long now_in_frames(unsigned rate) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * (long long)rate + now.tv_nsec * (long long)rate / 1000000000;
}

/* What is played before the start has no place in time yet. */
static short waiting[2][WIRE_FRAMES];

static int start(snd_pcm_ioplug_t *io) {
    card_t *card = io->private_data;
    long period = io->period_size * 1000000000LL / io->rate;
    struct itimerspec ticks = {{period / 1000000000, period % 1000000000}, {period / 1000000000, period % 1000000000}};
    card->started = now_in_frames(io->rate);
    card->running = 1;
    if (io->stream == SND_PCM_STREAM_PLAYBACK)
        for (unsigned long frame = 0; frame < io->appl_ptr; frame++)
            for (int channel = 0; channel < 2; channel++)
                wire[channel][(card->started + frame) % WIRE_FRAMES] = waiting[channel][frame % WIRE_FRAMES];
    return timerfd_settime(io->poll_fd, 0, &ticks, NULL);
}

static int stop(snd_pcm_ioplug_t *io) {
    struct itimerspec at_once = {{0, 1000000}, {0, 1}};
    ((card_t *)io->private_data)->running = 0;
    return timerfd_settime(io->poll_fd, 0, &at_once, NULL);
}

static snd_pcm_sframes_t pointer(snd_pcm_ioplug_t *io) {
    card_t *card = io->private_data;
    if (!card->running)
        return 0;
    long long passed = now_in_frames(io->rate) - card->started, moved = io->appl_ptr;
    int is_behind = io->stream == SND_PCM_STREAM_PLAYBACK ? passed > moved : passed > moved + (long long)io->buffer_size;
    return is_behind ? -EPIPE : passed;
}

static snd_pcm_sframes_t transfer(snd_pcm_ioplug_t *io, const snd_pcm_channel_area_t *areas, snd_pcm_uframes_t offset,
                                  snd_pcm_uframes_t size) {
    card_t *card = io->private_data;
    short *sample = (short *)areas->addr + offset * io->channels;
    for (unsigned long frame = io->appl_ptr; frame < io->appl_ptr + size; frame++)
        for (unsigned channel = 0; channel < io->channels; channel++, sample++) {
            if (io->stream == SND_PCM_STREAM_CAPTURE) {
                short *echo = &wire[channel][(card->started + frame - io->rate / 100) % WIRE_FRAMES];
                *sample = card->speech_length ? card->speech[frame % card->speech_length] : *echo / 4 + DC_OFFSET;
                *echo = 0;
            } else if (card->running) {
                wire[channel][(card->started + frame) % WIRE_FRAMES] = *sample;
            } else {
                waiting[channel][frame % WIRE_FRAMES] = *sample;
            }
        }
    return size;
}

static int poll_revents(snd_pcm_ioplug_t *io, struct pollfd *fds, unsigned count, unsigned short *revents) {
    card_t *card = io->private_data;
    unsigned long long ticks;
    *revents = read(io->poll_fd, &ticks, sizeof ticks) < 0 ? 0 : io->stream == SND_PCM_STREAM_PLAYBACK ? POLLOUT : POLLIN;
    if (++card->polls % 16 == 0 && access(card->presence, F_OK) != 0) {
        snd_pcm_ioplug_set_state(io, SND_PCM_STATE_DISCONNECTED);
        *revents = POLLERR | POLLHUP;
    } else if (card->polls % 16 == 0 && io->stream == SND_PCM_STREAM_CAPTURE && unlink(card->overrun) == 0) {
        card->started -= 2 * io->buffer_size;
    }
    return 0;
}

static int close_card(snd_pcm_ioplug_t *io) {
    close(io->poll_fd);
    free(io->private_data);
    return 0;
}

static const snd_pcm_ioplug_callback_t callbacks = {
    .start = start, .stop = stop, .prepare = stop, .pointer = pointer, .transfer = transfer,
    .poll_revents = poll_revents, .close = close_card,
};

SND_PCM_PLUGIN_DEFINE_FUNC(clocked) {
    static const unsigned interleaved = SND_PCM_ACCESS_RW_INTERLEAVED, format = SND_PCM_FORMAT_S16;
    snd_config_t *node;
    const char *presence;
    long rate, channels;
    if (snd_config_search(conf, "presence", &node) || snd_config_get_string(node, &presence) ||
        snd_config_search(conf, "rate", &node) || snd_config_get_integer(node, &rate) ||
        snd_config_search(conf, "channels", &node) || snd_config_get_integer(node, &channels))
        return -EINVAL;
    FILE *speech = fopen(presence, "r");
    if (!speech)
        return -ENODEV;
    card_t *card = calloc(1, sizeof *card);
    card->speech_length = fread(card->speech, sizeof(short), sizeof card->speech / sizeof(short), speech);
    fclose(speech);
    snprintf(card->presence, sizeof card->presence, "%s", presence);
    snprintf(card->overrun, sizeof card->overrun, "%s.overrun", presence);
    card->io = (snd_pcm_ioplug_t){
        .version = SND_PCM_IOPLUG_VERSION, .name = "A clocked card", .callback = &callbacks, .private_data = card,
        .flags = SND_PCM_IOPLUG_FLAG_BOUNDARY_WA | SND_PCM_IOPLUG_FLAG_MONOTONIC,
        .poll_fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC), .poll_events = POLLIN,
    };
    int error = snd_pcm_ioplug_create(&card->io, name, stream, mode);
    if (error)
        return error;
    snd_pcm_ioplug_set_param_list(&card->io, SND_PCM_IOPLUG_HW_ACCESS, 1, &interleaved);
    snd_pcm_ioplug_set_param_list(&card->io, SND_PCM_IOPLUG_HW_FORMAT, 1, &format);
    snd_pcm_ioplug_set_param_minmax(&card->io, SND_PCM_IOPLUG_HW_CHANNELS, channels, channels);
    snd_pcm_ioplug_set_param_minmax(&card->io, SND_PCM_IOPLUG_HW_RATE, rate, rate);
    snd_pcm_ioplug_set_param_minmax(&card->io, SND_PCM_IOPLUG_HW_PERIOD_BYTES, 64, 16384);
    snd_pcm_ioplug_set_param_minmax(&card->io, SND_PCM_IOPLUG_HW_PERIODS, 2, 16);
    *pcmp = card->io.pcm;
    return 0;
}

SND_PCM_PLUGIN_SYMBOL(clocked);
