/* {{ mark }}. An export replaces this file, so change a copy of it.
 * Runs design {{ "%08x" % design.hash }} on the pins of its [board] table, under the event trigger.
 * A reading that stays out of range for {{ wiring.patience }} samples stops the loop, with the actuator at its safe value.
 */
#define {{ QL }}_UNITS
#include <{{ ql }}.h>

static {{ ql }}_trigger trigger;
static {{ ql }}_hold hold;
static const int32_t safe[{{ QL }}_INPUTS] = { {{ wiring.safe | join(", ") }} };
static uint32_t began; /* when this step did */
static int32_t waited = 1, due;
static int faults;
{% set reading = wiring.read.statements() | join("\n") %}
{% set writing = wiring.write.statements() | join("\n") %}
{% if "upper(" in reading + writing %}

{% include "c/upper.c" %}
{% endif %}
{% for i in wiring.own_readings %}

/* Fill this in: {{ readings[i][0] }}, in the design's units. Until then the limit stop ends the loop. */
static float measure_{{ i }}(void)
{
    return NAN;
}
{% endfor %}
{% for j in wiring.own_inputs %}

/* Fill this in: apply {{ inputs[j][0] }}, in the design's units. */
static void apply_{{ j }}(float value)
{
    (void)value;
}
{% endfor %}
{% if "adc(" in reading %}

/* The mean of some readings, as a 16-bit code. `analogRead` gives 10 bits unless it is told otherwise. */
static int32_t adc(uint8_t pin, int32_t count)
{
    int32_t sum = count / 2;
    for (int32_t i = 0; i < count; i++) {
        const int32_t code = analogRead(pin);
        sum += code << 6 | code >> 4;
    }
    return sum / count;
}
{% endif %}
{% if "pwm(" in writing %}

static void pwm(uint8_t pin, int32_t duty)
{
    analogWrite(pin, (int)((duty + 128) / 257));
}
{% endif %}
{% if wiring.encoders %}

/* Every edge of both pins counts, so each needs an interrupt: on an Uno, those are pins 2 and 3. */
static volatile uint32_t edges[{{ wiring.encoders | length }}];
static int32_t position[{{ wiring.encoders | length }}], moved[{{ wiring.encoders | length }}];
{% for a, b in wiring.encoders %}
static void on_a_{{ loop.index0 }}(void) { edges[{{ loop.index0 }}] += digitalRead({{ a }}) != digitalRead({{ b }}) ? 1 : UINT32_MAX; }
static void on_b_{{ loop.index0 }}(void) { edges[{{ loop.index0 }}] += digitalRead({{ a }}) == digitalRead({{ b }}) ? 1 : UINT32_MAX; }
{% endfor %}

static void count_edges(int k)
{
    noInterrupts();
    const uint32_t since = edges[k];
    edges[k] = 0;
    interrupts();
    moved[k] = (int32_t)((since + 0x8000u) & 0xFFFFu) - 0x8000;
    position[k] = constrain(position[k] + moved[k], -0x1FFFFFFF, 0x1FFFFFFF);
}
{% endif %}

/* `steps` have passed since the last reading. */
static void read_pins(int32_t *x, int32_t steps)
{
    (void)steps;
{% for _ in wiring.encoders %}
    count_edges({{ loop.index0 }});
{% endfor %}
{% if reading %}
{{ reading }}
{% endif %}
{% for i in wiring.own_readings %}
    x[{{ i }}] = {{ ql }}_counts({{ i }}, measure_{{ i }}());
{% endfor %}
}

static void write_pins(const int32_t *u)
{
{% if writing %}
{{ writing }}
{% endif %}
{% for j in wiring.own_inputs %}
    apply_{{ j }}({{ ql }}_input(u, {{ j }}));
{% endfor %}
}

static void watch_limits(const int32_t *x)
{
    const int is_out = {% for i, low, high in wiring.bounds %}x[{{ i }}] < {{ low }} || x[{{ i }}] > {{ high }}{{ " || " if not loop.last }}{% endfor %};
    faults = is_out ? faults + 1 : 0;
    if (faults < {{ wiring.patience }}) return;
    write_pins(safe);
    for (;;) {
        Serial.println(F("Stopped: a reading stayed out of range. Check its wire and its sign."));
        delay(1000);
    }
}

void setup(void)
{
{% for statement in wiring.setup %}
    {{ statement }};
{% endfor %}
    write_pins(safe);
{% for pins in wiring.encoders %}
{% set k = loop.index0 %}
{% for pin in pins %}
    pinMode({{ pin }}, INPUT_PULLUP);
    attachInterrupt(digitalPinToInterrupt({{ pin }}), on_{{ "ab"[loop.index0] }}_{{ k }}, CHANGE);
{% endfor %}
{% endfor %}
    Serial.begin(115200);
    {{ ql }}_init(&trigger);
    {{ ql }}_hold_init(&hold);
    began = micros();
}

/* One step of the design. */
void loop(void)
{
{% if design.tracked %}
    /* To change the setpoint: {{ ql }}_setpoint(&trigger, values); */
{% endif %}
    if (due == 0) {
        read_pins(trigger.x, waited);
        watch_limits(trigger.x);
        if ({{ ql }}_ets_step(&trigger)) {{ ql }}_hold_receive(&hold, {{ ql }}_message(&trigger), 0);
        due = waited = {{ ql }}_wait(&trigger);
    }
    due--;
    {{ ql }}_hold_step(&hold);
    write_pins(hold.u);
    if (micros() - began > {{ QL }}_STEP_US) { /* it overran, which no certificate covers */
        {{ ql }}_force(&trigger);
        began = micros();
        return;
    }
    while (micros() - began < {{ QL }}_STEP_US) {}
    began += {{ QL }}_STEP_US;
}
