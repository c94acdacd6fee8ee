/* The upper half of a word. The empty statement keeps a compiler from merging this with the shifts around it. */
static inline uint16_t upper(uint32_t word)
{
#if defined(__AVR__) && defined(__GNUC__)
    uint16_t half;
    __asm__("" : "+r"(word));
    half = (uint16_t)(word >> 16);
    __asm__("" : "+r"(half));
    return half;
#else
    return (uint16_t)(word >> 16);
#endif
}
