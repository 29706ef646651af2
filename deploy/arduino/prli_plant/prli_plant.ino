// Drives PWM outputs from `SET seq value...` lines, and streams `cost:VOLTS seq:N`.
// With no valid command for COMMAND_TIMEOUT_MS, every output goes to its safe value.

struct Output {
  uint8_t pin;
  uint8_t lowest;
  uint8_t highest;
  uint8_t safe;
};

// One row for each of the config's inputs, in the same order. Values are PWM counts.
const Output OUTPUTS[] = {
    {9, 0, 255, 0},
    {10, 0, 200, 0},
};
const uint8_t SENSOR_PIN = A0;
const float VOLTS_PER_COUNT = 5.0 / 1024;
const unsigned long BAUD = 115200;
// Several times the config's `interval`.
const unsigned long COMMAND_TIMEOUT_MS = 1000;
const unsigned long REPORT_EVERY_MS = 10;

const uint8_t OUTPUT_COUNT = sizeof OUTPUTS / sizeof OUTPUTS[0];
const size_t LONGEST_SEQ = 20;
const size_t LONGEST_LINE = 5 + LONGEST_SEQ + 26 * OUTPUT_COUNT;
const int LONGEST_REPORT = 20 + LONGEST_SEQ;

char line[LONGEST_LINE + 1];
size_t lineLength = 0;
bool lineIsSpoilt = false;

// Kept as text, so that it never wraps. Empty while the outputs are safe.
char seq[LONGEST_SEQ + 1];
unsigned long commandedAt = 0;

unsigned long sensorSum = 0;
unsigned long sensorSamples = 0;
unsigned long reportedAt = 0;

// A reading is the mean of samples that were all taken under one set-point.
void restartReading() {
  sensorSum = 0;
  sensorSamples = 0;
}

void goSafe() {
  for (const Output &output : OUTPUTS) analogWrite(output.pin, output.safe);
  seq[0] = '\0';
  restartReading();
}

char *nextWord() { return strtok(NULL, " \t"); }

bool isSeq(const char *word) {
  return word && strlen(word) <= LONGEST_SEQ && word[strspn(word, "0123456789")] == '\0';
}

bool parseNumber(const char *word, float &value) {
  if (!word) return false;
  char *end;
  value = strtod(word, &end);
  return *end == '\0' && isfinite(value);
}

// A line is obeyed whole or not at all, and a bad one does not put off the time-out.
void obey(char *command) {
  const char *verb = strtok(command, " \t");
  if (!verb || strcmp(verb, "SET") != 0) return;
  const char *number = nextWord();
  if (!isSeq(number)) return;
  float values[OUTPUT_COUNT];
  for (float &value : values) {
    if (!parseNumber(nextWord(), value)) return;
  }
  if (nextWord()) return;

  for (uint8_t i = 0; i < OUTPUT_COUNT; i++) {
    const Output &output = OUTPUTS[i];
    const float clamped = constrain(values[i], output.lowest, output.highest);
    analogWrite(output.pin, lround(clamped));
  }
  strcpy(seq, number);
  commandedAt = millis();
  restartReading();
}

// Takes only the bytes already waiting, so that a flood cannot hold up the time-out.
void readCommands() {
  for (int waiting = Serial.available(); waiting > 0; waiting--) {
    const char next = Serial.read();
    if (next == '\n' || next == '\r') {
      line[lineLength] = '\0';
      if (!lineIsSpoilt) obey(line);
      lineLength = 0;
      lineIsSpoilt = false;
    } else if (next == '\0' || lineLength == LONGEST_LINE) {
      lineIsSpoilt = true;
    } else {
      line[lineLength++] = next;
    }
  }
}

void report() {
  // Printing to a full buffer would block; a dropped reading does no harm.
  if (Serial.availableForWrite() >= LONGEST_REPORT) {
    Serial.print(F("cost:"));
    Serial.print(VOLTS_PER_COUNT * sensorSum / sensorSamples, 5);
    if (seq[0]) {
      Serial.print(F(" seq:"));
      Serial.print(seq);
    }
    Serial.println();
  }
  reportedAt = millis();
  restartReading();
}

void setup() {
  goSafe();
  Serial.begin(BAUD);
}

void loop() {
  readCommands();
  // Differences of unsigned times stay right when millis() wraps, after 49 days.
  if (seq[0] && millis() - commandedAt >= COMMAND_TIMEOUT_MS) goSafe();
  sensorSum += analogRead(SENSOR_PIN);
  sensorSamples++;
  if (millis() - reportedAt >= REPORT_EVERY_MS) report();
}
