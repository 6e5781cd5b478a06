"""The checks of several protocols, as their documents define them."""


def crc_mcrf4xx(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x8408 if crc & 1 else 0)
    return crc


def crc_mercury(data):
    """Each bit enters at the bottom of the register."""
    crc = 0xFFFF
    for bit in "".join(f"{byte:08b}" for byte in data):
        crc = crc << 1 | int(bit)
        crc ^= 0x11021 if crc >> 16 else 0
    return crc
