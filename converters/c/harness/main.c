/* Reads `records.bin`, and writes `words.bin`, `figures.bin` and `saved.bin`. */
#include <stdio.h>

#include "replay.h"

#define CHUNK 256
#define WORDS 65536

/* A board counts the instructions and the stack of what happens between these. */
#ifdef REPLAY_ON_BOARD
void board_start(void);
void board_stop(void);
void board_figures(double figures[2]);
#else
#define board_start()
#define board_stop()
#define board_figures(figures)
#endif

int main(void)
{
    static replay run;
    static replay_record records[CHUNK];
    static int32_t words[WORDS];
    static double figures[REPLAY_FIGURES + 2];
    FILE *in = fopen("records.bin", "rb"), *out = fopen("words.bin", "wb");
    size_t count;
    if (!in || !out)
        return 1;
    replay_init(&run, words, WORDS);
    while ((count = fread(records, sizeof *records, CHUNK, in))) {
        board_start();
        replay_feed(&run, records, (int32_t)count);
        board_stop();
        if (run.count + REPLAY_ROW > WORDS)
            return 2;
        fwrite(words, sizeof *words, (size_t)run.count, out);
        run.count = 0;
    }
    if (fclose(in) || fclose(out) || !(out = fopen("figures.bin", "wb")))
        return 1;
    board_start();
    replay_figures(&run, figures);
    board_stop();
    board_figures(figures + REPLAY_FIGURES);
    fwrite(figures, sizeof figures, 1, out);
    if (fclose(out) || !(out = fopen("saved.bin", "wb")))
        return 1;
    fwrite(run.saved, sizeof run.saved, 1, out);
    return fclose(out) != 0;
}
