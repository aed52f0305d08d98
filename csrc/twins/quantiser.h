/* The predictive quantiser of the firmware's coder.py: differential pulse-code modulation (Cutler 1952), with a
 * two-tap predictor that sees only rebuilt levels. The board's coder and the repacking of a capture both follow it. */
#ifndef SUBNYQ_QUANTISER_H
#define SUBNYQ_QUANTISER_H
#include "twins.h"

static inline int level_is_valid(int64_t level) { return within(level, -SNQ_LARGEST_LEVEL, SNQ_LARGEST_LEVEL); }

static inline int quantiser_is_valid(const snq_quantiser *quantiser) {
    return within(quantiser->step, 1, SNQ_LARGEST_STEP) && level_is_valid(quantiser->last) &&
           level_is_valid(quantiser->earlier) && level_is_valid(quantiser->earliest) &&
           within(quantiser->weight, -128, 127) && within(quantiser->earlier_weight, -128, 127);
}

static inline int32_t predicted_level(const snq_quantiser *quantiser) {
    int64_t rise = quantiser->last - quantiser->earlier;
    int64_t earlier_rise = quantiser->earlier - quantiser->earliest;
    int64_t weighted = quantiser->weight * rise + quantiser->earlier_weight * earlier_rise;
    return quantiser->last + (int32_t)down(weighted + 32, 6);
}

/* Gives the whole steps that come nearest to an error. A tie goes up. */
static inline int32_t nearest_steps(int32_t error, int32_t step) {
    int32_t raised = error + step / 2;
    if (raised >= 0) return raised / step;
    return -((step - 1 - raised) / step);
}

/* Moves on past a level that was rebuilt `steps` away from its prediction. */
static inline void update_quantiser(snq_quantiser *quantiser, int32_t level, int64_t steps) {
    int32_t rise = quantiser->last - quantiser->earlier;
    int32_t earlier_rise = quantiser->earlier - quantiser->earliest;
    quantiser->weight = adapted_weight(quantiser->weight, steps, rise);
    quantiser->earlier_weight = adapted_weight(quantiser->earlier_weight, steps, earlier_rise);
    quantiser->earliest = quantiser->earlier;
    quantiser->earlier = quantiser->last;
    quantiser->last = level;
}

#endif
